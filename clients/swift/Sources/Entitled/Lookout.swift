import Foundation

/// Reads StoreKit, and saves what it says. Nothing waits long for it: an answer that is late still counts when it comes.
@MainActor final class Lookout {
    let hasGuests: Bool
    /// StoreKit's last list of current entitlements.
    private(set) var listed: [StoreTransaction] = []
    /// What is not finished yet, oldest first. StoreKit may not offer it again.
    private(set) var open: [StoreTransaction] = []
    var onLateNews: @MainActor () -> Void = {}

    /// With the client's back-off, these take half a minute.
    private static let retries = 4
    /// How long after an app transaction a list can settle a dispute. It covers the retries, and not a visit to Settings.
    private static let sameAccount: TimeInterval = 40

    private let store: any Store
    private let file: SavedFile
    private let timing: Timing
    private var appTransaction: (jws: String, download: Download, look: Int)?
    private var firstRead: Task<Void, Never>?
    /// Looks are numbered, since their answers can come in any order.
    private var (looks, lastListed, lastUnfinished) = (0, 0, 0)
    /// How many retries have followed an empty list, since StoreKit last had something.
    private var emptyRetries = 0
    /// When an app transaction disowned what was listed, until a later list tells whose that is.
    private var disputedAt: Date?
    /// By transaction id, the last look that had begun when it came.
    private var heardDuring: [String: Int] = [:]

    init(store: any Store, file: SavedFile, hasGuests: Bool, timing: Timing) {
        (self.store, self.file, self.hasGuests, self.timing) = (store, file, hasGuests, timing)
        if !hasGuests { file.update { $0.holdings.guest = nil } }
    }

    /// The server's time.
    var now: Date { timing.now() + file.saved.clockOffset }

    /// Nil until StoreKit has given an app transaction, and after it has shown another Apple Account.
    var guest: Caller? {
        guard let read = appTransaction, read.download.key == file.saved.holdings.guest else { return nil }
        return .guest(key: read.download.key, appTransaction: read.jws)
    }

    /// The app transaction, as long as it is known to be of the Apple Account at the device.
    var download: (jws: String, says: Download)? {
        guard let read = appTransaction, guest != nil || !hasGuests || read.download.appTransactionId == nil else { return nil }
        return (read.jws, read.download)
    }

    private var needsAppTransaction: Bool { hasGuests || file.saved.products?.paidDownloads != nil }

    /// Whether StoreKit owes an answer, or gave one that is not believed yet. What has expired may have renewed
    /// or be in a grace period, but has most likely lapsed, so it is worth only a few retries.
    var isUnsure: Bool {
        let holdings = file.saved.holdings
        let isDoubted =
            holdings.emptySince != nil && (emptyRetries < Self.retries || holdings.held.contains { $0.sale.runs(at: now) })
        return min(lastListed, lastUnfinished) < looks || isDoubted || disputedAt != nil
    }

    /// Call it before a retry. Neither the app's own refreshes count, nor retries while StoreKit owes a list.
    func countRetry() { if lastListed == looks && listed.isEmpty { emptyRetries += 1 } }

    /// Reads the app transaction, once in a launch, since that can show a sign-in dialog.
    func identify() async {
        guard needsAppTransaction else { return }
        firstRead = firstRead ?? Task { await patiently { await self.readAppTransaction(refresh: false) } }
        await firstRead?.value
    }

    /// Tries again if there is no guest. It asks for a password, so only a tap may lead here.
    func identifyOnTap(restoring: Bool = false) async {
        await identify()
        if hasGuests ? guest == nil : restoring && needsAppTransaction && download == nil {
            await readAppTransaction(refresh: true)
        }
    }

    private func readAppTransaction(refresh: Bool) async {
        guard let jws = try? await store.appTransaction(refresh: refresh), let read: Download = payload(of: jws) else { return }
        guard refresh || appTransaction == nil else { return }  // a tap has overtaken this read
        appTransaction = (jws, read, max(looks, 1))
        file.update { [hasGuests] in
            $0.meet(read)
            if hasGuests && read.appTransactionId != nil { $0.holdings.meet(read.key) }
        }
        // What was listed under another guest's name is the last Apple Account's, if another has signed in at the
        // dialog. Or it is this one's, and has renewed under a new name. Only a list from after the dialog tells.
        let held = file.saved.holdings.held.map(\.sale.originalID)
        if listed.allSatisfy({ held.contains($0.sale.originalID) }) { return }
        disputedAt = timing.now()
        await readLists()
    }

    /// Asks who is at the device, what they have, and what is unfinished.
    func look() async {
        async let identity: Void = identify()
        await readLists()
        await identity
    }

    private func readLists() async {
        looks += 1
        let (number, began) = (looks, timing.now())
        async let list: Void = patiently { self.see(await self.store.entitlements(), look: number, began: began) }
        async let unfinished: Void = patiently {
            for transaction in await self.store.unfinished() { self.hear(transaction) }
            self.lastUnfinished = max(self.lastUnfinished, number)
        }
        _ = await (list, unfinished)
    }

    private func patiently(_ read: @escaping @MainActor () async -> Void) async { await timing.awhile(read, late: onLateNews) }

    private func see(_ list: [StoreTransaction], look number: Int, began: Date) {
        guard number > lastListed || listed.isEmpty && !list.isEmpty else { return }
        (listed, lastListed) = (list.filter { !$0.sale.isConsumable }, max(number, lastListed))
        let settles = disputedAt.map { abs(began.timeIntervalSince($0)) < Self.sameAccount } == true
        if !listed.isEmpty || emptyRetries >= Self.retries { disputedAt = nil }
        if !listed.isEmpty { emptyRetries = 0 }
        let sighting = Holdings.Sighting(
            list: listed.map { .init(sale: $0.sale, isVerified: $0.isVerified) }, at: began + file.saved.clockOffset,
            identity: appTransaction.flatMap { !hasGuests ? nil : number <= $0.look || settles ? .justRead : .readEarlier }
                ?? .unread,
            heardSince: Set(heardDuring.filter { $0.value >= number }.keys))
        file.update { $0.see(sighting) }
    }

    /// Takes a transaction that has to be delivered and finished.
    func hear(_ transaction: StoreTransaction) {
        open.removeAll { $0.sale.id == transaction.sale.id }
        open.append(transaction)
        heardDuring[transaction.sale.id] = looks
        let emptySince = file.saved.holdings.emptySince
        file.update { [now] in $0.hear(transaction.sale, isVerified: transaction.isVerified, at: now) }
        if file.saved.holdings.emptySince != emptySince { emptyRetries = 0 }  // new access is doubted anew
    }

    func finish(_ transaction: StoreTransaction) async {
        open.removeAll { $0.sale == transaction.sale }
        await timing.awhile { await transaction.finish() }
    }
}
