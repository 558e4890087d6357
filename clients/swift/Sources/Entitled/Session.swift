import Foundation

/// Brings the server and what is saved into step with StoreKit. Its calls to the server run in `turns`.
///
/// Every answer is saved under the caller that got it, and the state goes by who is there now.
/// So a sign-out in the middle of a request shows nobody another user's state.
@MainActor final class Session {
    /// Why the server may be asked, from the weakest reason.
    enum Occasion: Comparable {
        /// It is sent only what it has not heard, or not answered.
        case news
        /// It is asked for the state too, if its last answer is old.
        case foreground
        /// It is asked for the state.
        case expiry
        /// It is also asked about what it has refused.
        case demand
        /// It is sent everything.
        case restore
    }

    /// How long an answer saves a return to the foreground from asking.
    static let freshness: TimeInterval = 300

    var account: Account?
    let api: API
    let file: SavedFile
    let lookout: Lookout
    let timing: Timing
    let credit: EntitledClient.CreditCallback?
    let turns = Turns()

    /// Who the server last answered in this launch, and when by the device's clock.
    private var lastAnswer: (who: [String?], at: Date)?
    /// The sales that have had a final answer since then, and whether it was yes.
    private var tried: [Sale: Bool] = [:]
    /// How many requests in a row have met an outage.
    private var silences = 0
    /// The products' hash in the last answer, until they have been fetched.
    private var productsHash: String?
    /// Whether the server has been heard on the products in this launch.
    private var knowsProducts = false

    init(api: API, file: SavedFile, lookout: Lookout, timing: Timing, account: Account?, credit: EntitledClient.CreditCallback?) {
        (self.api, self.file, self.lookout, self.timing) = (api, file, lookout, timing)
        (self.account, self.credit) = (account, credit)
    }

    var saved: Saved { file.saved }
    var caller: Caller? { account.map(Caller.user) ?? lookout.guest }
    /// Whom a request can be sent as. The guest is there behind a user too.
    var present: [Caller] { [account.map(Caller.user), lookout.guest].compactMap { $0 } }
    var productsHaveChanged: Bool { productsHash.map { $0 != saved.products?.hash } == true }
    /// Whether the device holds a product that the saved ones lack, and the server has yet to be heard on them.
    private var lacksAProduct: Bool {
        !knowsProducts && saved.holdings.held.contains { saved.products?.products[$0.sale.productID] == nil }
    }
    private var who: [String?] { [account?.key, lookout.guest?.key] }

    /// Does all that is open, and returns what failed. No failure holds up the rest, unless the server seems to be away.
    func sync(_ occasion: Occasion) async -> [EntitledError] {
        var errors: [EntitledError] = []
        silences = 0
        func step(always: Bool = false, _ work: @MainActor () async throws -> Void) async {
            if always || silences < 2, let error = await attempt(work).failure { errors.append(error) }
        }

        if lastAnswer?.who != who { (lastAnswer, tried) = (nil, [:]) }
        let age = lastAnswer.map { abs(timing.now().timeIntervalSince($0.at)) }
        let isDue = saved.answered(to: account?.key).balanceChanges.contains { $0 <= lookout.now }
        let asks = age.map { isDue || occasion > .foreground || occasion == .foreground && $0 > Self.freshness } ?? true
        if asks {
            let (asking, sender, began) = (who, caller, timing.now())
            await step { try await fetchState(restoring: occasion == .restore) }
            // Guests have been turned off, so only the device's own purchases count.
            if errors.contains(where: \.isUnauthenticated), case .guest(let guest, _) = sender {
                file.update { $0.users[guest] = nil }
            }
            lastAnswer = errors.contains(where: \.retryable) ? nil : (asking, began)
        }
        // If the server turns the caller away, what is saved for them only gets older.
        let provesAll = occasion == .restore || errors.contains { !$0.retryable }
        func isRefused(_ sale: Sale) -> Bool { caller.map { saved.isRefused(sale, to: $0.key) } == true }

        // With a saved token, a sale during an outage still names its buyer.
        if let account, let user = saved.users[account.key], user.accountToken == nil, lastAnswer != nil, !provesAll {
            await step { try await fetchToken(of: .user(account)) }
        }
        let open = lookout.open
        for transaction in open where asks || tried[transaction.sale] != false || isRefused(transaction.sale) {
            await step { try await deliver(transaction) }
        }
        for transaction in lookout.listed where !open.contains(where: { $0.sale == transaction.sale }) {
            let sale = transaction.sale
            guard asks || tried[sale] == nil, provesAll || !saved.isSettled(sale, for: caller?.key) else { continue }
            let staysRefused = occasion < .demand && isRefused(sale)
            if staysRefused && account != nil { continue }
            await step { try await noting(sale) { _ = try await prove(transaction, anonymously: staysRefused) } }
        }
        let needsProducts = asks && saved.products == nil || lacksAProduct
        // With no caller, no answer tells of a change.
        if needsProducts || productsHaveChanged || asks && caller == nil && !knowsProducts {
            // Nothing unlocks without them, and what looks like an outage may be the account's token.
            await step(always: needsProducts) {
                // A server that is older than that route has none.
                if let error = await attempt(fetchProducts).failure, error.retryable { throw error }
            }
        }
        await step { try await proveDownload(again: occasion == .restore) }
        return errors
    }

    /// Makes a request whose answer is a state, and saves that.
    @discardableResult func ask(as caller: Caller?, _ request: @MainActor () async throws -> Answer) async throws -> Answer {
        let sent = timing.now()
        let result = await attempt(request)
        silences = result.failure?.isOutage == true ? silences + 1 : 0
        let (answer, received) = (try result.get(), timing.now())
        (productsHash, knowsProducts) = (answer.productsHash, true)
        if caller?.key == self.caller?.key { lastAnswer?.at = sent }
        file.update { saved in
            if let asOf = answer.asOf { saved.setClock(to: asOf, sent: sent, received: received) }
            saved.hear(answer, as: caller?.key)
        }
        return answer
    }

    /// The first call with the app transaction finds a guest's older purchases, or gives the guest's to the user.
    func fetchState(restoring: Bool = false) async throws {
        guard let caller else { return }
        var refusal: EntitledError?
        if case .guest(let guest, let appTransaction) = lookout.guest, restoring || saved.users[caller.key]?.sentGuest != guest {
            do {
                try await send(appTransaction, as: caller)
                return file.update {
                    $0.users[caller.key]?.sentGuest = guest
                    if caller.key != guest { $0.users[guest] = nil }
                }
            } catch let error as EntitledError where !error.retryable && !error.isUnauthenticated {
                refusal = error
            }
        }
        try await ask(as: caller) { try await api.state(of: caller) }
        if let refusal { throw refusal }
    }

    func fetchProducts() async throws {
        // No credential is tried first, since the account's token may be what is failing.
        var result = await attempt { try await api.products(as: nil) }
        if result.failure?.isUnauthenticated == true, let caller { result = await attempt { try await api.products(as: caller) } }
        if result.failure?.retryable != true { (productsHash, knowsProducts) = (nil, true) }
        let products = try result.get()
        file.update { $0.hear(products) }
    }

    func fetchToken(of user: Caller) async throws {
        let token = try await api.accountToken(of: user)
        if user.key == account?.key { file.update { $0.users[user.key, default: .init()].accountToken = token } }
    }

    /// What became of a transaction.
    enum Delivery {
        case done
        /// It is finished, but the server says that it gives nothing any more.
        case over
        /// It is for a user who is not signed in.
        case waiting
    }

    /// Sends a transaction, and finishes it if the answer allows that.
    @discardableResult func deliver(_ transaction: StoreTransaction) async throws -> Delivery {
        let sale = transaction.sale
        let isRepeat = tried[sale] == true && saved.isSettled(sale, for: caller?.key)
        return try await noting(sale) {
            if sale.isConsumable { return try await deliverConsumable(transaction) }
            let result = await attempt { isRepeat ? saved.answered(to: account?.key) : try await prove(transaction).state }
            if result.failure?.isOwnedByAnotherUser != false { await lookout.finish(transaction) }
            guard let purchase = try result.get().purchase(sale.originalID), purchase.accounts(for: sale) else { return .done }
            // With no duration in the configuration, even a new pass has expired.
            if sale.isPass && saved.products?.products[sale.productID]?.duration == nil { return .done }
            return purchase.isRunning && (purchase.productId == sale.productID || sale.runs(at: lookout.now)) ? .done : .over
        }
    }

    private func noting<T>(_ sale: Sale, _ work: @MainActor () async throws -> T) async throws -> T {
        let result = await attempt(work)
        tried[sale] = result.failure?.retryable == true ? nil : result.failure == nil
        return try result.get()
    }

    /// If a guest is refused, the answer about the proof alone still says what the device has paid for.
    func prove(_ transaction: StoreTransaction, anonymously: Bool = false) async throws -> Answer {
        guard let caller, !anonymously else { return try await verify(transaction, as: nil) }
        do {
            return try await verify(transaction, as: caller)
        } catch let refusal as EntitledError where caller.accountID == nil && refusal.rulesOut(caller) {
            let result = await attempt { try await verify(transaction, as: nil) }
            if result.failure?.isUnauthenticated == true { throw refusal }  // anonymousVerify is off
            return try result.get()
        }
    }

    func verify(_ transaction: StoreTransaction, as caller: Caller?) async throws -> Answer {
        let sale = transaction.sale
        do {
            let answer = try await ask(as: caller) { try await api.verify(transaction, as: caller) }
            if answer.transactions.contains(where: { $0.revokedAt != nil }) { file.update { $0.void(sale) } }
            return answer
        } catch let error as EntitledError {
            if error.voidsTheSale && transaction.isVerified { file.update { $0.void(sale) } }
            if error.isOwnedByAnotherUser, !sale.isConsumable, let caller { file.update { $0.refuse(sale, to: caller.key) } }
            throw error
        }
    }

    /// Erases an account, or with nil the guest, whoever is there by now.
    func erase(_ leaving: Account?) async throws {
        guard let caller = leaving.map(Caller.user) ?? lookout.guest else { throw noCaller }
        // Nothing that was new before an erasure is new after it.
        for transaction in lookout.open where saved.senders[transaction.sale.id] == caller.key {
            if try await deliver(transaction) == .waiting { throw EntitledError.userChanged }
        }
        try await api.erase(caller)
        if account?.id == caller.accountID { account = nil }
        file.update { $0.erase(caller.key) }
    }

    var noCaller: EntitledError { lookout.hasGuests ? .noAppTransaction : .notSignedIn }
}
