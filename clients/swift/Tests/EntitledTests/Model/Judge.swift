import Foundation

@testable import Entitled

#if canImport(FoundationNetworking)
    import FoundationNetworking
#endif

/// Judges what the app shows. It goes by Apple's books and by what has reached the app, and uses none of the client's rules.
@MainActor final class Judge {
    struct View: Decodable {
        struct Row: Decodable {
            let originalTransactionId, transactionId, type: String
            let revokedAt: Date?
            let credited: Bool?
        }
        let userId: String?
        let purchases: [Row]
        let transactions: [Row]?
    }

    static let gives = [
        "pro.monthly": ["basic", "pro"], "pro.yearly": ["basic", "pro"], "basic.monthly": ["basic"], "pass.30d": ["pro"],
        "lifetime": ["themes"],
    ]

    /// What the app must have taken in. An event counts here once the app has lived to deal with it.
    private struct Knowledge {
        var products = false
        var time = false
        /// The present Apple Account's transactions that StoreKit has shown.
        var shown: Set<String> = []
        /// By user: their purchases, and the periods that the server showed with them.
        var theirs: [String: Set<String>] = [:]
        var answered: [String: Set<String>] = [:]
        /// By user: the transactions that the server refused.
        var refused: [String: Set<String>] = [:]
        var refunded: Set<String> = []
        /// Whether StoreKit has named the present Apple Account.
        var named = true
    }

    let device: Device
    let apples: [AppleAccount]
    let users: [String]
    var user: String?
    var fail: (String) -> Void = { _ in }

    private var known = Knowledge()
    private var coming = Knowledge()
    /// By user: what they may ever see, whether or not the app lived to hear of it.
    private var mayHave: [String: Set<String>] = [:]
    private var delivered: Set<String> = []
    /// The requests that the server has answered since the clock last jumped. An earlier answer cannot show the jump.
    private var timely: Set<URLRequest> = []
    /// By consumable: the run that last credited it, or nil once it is finished.
    private var credits: [String: Run?] = [:]
    /// The sales that the server has called credited.
    private var banked: Set<String> = []
    /// By a spend's key: the entry that the server made, even if its answer was lost.
    private var entries: [String: String] = [:]
    /// By user, or "" for any guest: the most credits that the server has shown them.
    private var mostCredits: [String: Int64] = [:]

    init(device: Device, apples: [AppleAccount], users: [String]) {
        (self.device, self.apples, self.users) = (device, apples, users)
    }

    private var charges: [AppleAccount.Charge] { apples.flatMap(\.charges) }

    /// Call this when the app has nothing left to do. One that was killed may not have saved its last news.
    func catchUp() { if device.run == nil { coming = known } else { known = coming } }

    func switchedAppleAccount() {
        (known.shown, known.named) = ([], false)
        coming = known
    }

    func clockJumped() {
        lose { $0.time = false }
        timely = []
    }

    func signedOut(_ user: String) { lose { ($0.theirs[user], $0.answered[user]) = ([], []) } }

    /// What the app no longer owes, it stops owing at once.
    private func lose(_ change: (inout Knowledge) -> Void) {
        change(&known)
        change(&coming)
    }

    func hear(_ event: Device.Event) {
        switch event {
        case .told(let sales):
            let present = Set(device.apple.charges.map(\.sale.id))
            coming.shown.formUnion(sales.map(\.id).filter(present.contains))
        case .named:
            coming.named = true
        case .charged(let sale, let token):
            // With no token, a purchase goes to whoever proves it first.
            for user in token == nil ? users : [user!] { mayHave[user, default: []].insert(sale.originalID) }
            // It may be a resubscription, which is no longer the earlier owner's.
            for other in users where other != user { lose { $0.theirs[other]?.remove(sale.originalID) } }
        case .bought(let sale, let isNew):
            guard isNew || !known.answered.values.contains(where: { $0.contains(sale.id) }) else { break }
            for user in user.map({ [$0] }) ?? users { mayHave[user, default: []].insert(sale.originalID) }
            if let user, isNew { coming.theirs[user, default: []].insert(sale.originalID) }
        case .answered(let request, let status, let body):
            hear(request, status, body)
        case .served(let request, let body):
            timely.insert(request)
            guard let posted: Posted = try? API.decode(body), let key = request.value(forHTTPHeaderField: "Idempotency-Key")
            else { break }
            if entries[key, default: posted.entry.id] != posted.entry.id { fail("\(key) has spent twice") }
            entries[key] = posted.entry.id
        case .credited(let credit):
            if credit.productID == "credits.500" { fail("the callback got \(credit.transactionID), which the server credits") }
            if let earlier = credits[credit.transactionID], earlier == nil || earlier === device.run {
                fail("\(credit.transactionID) was credited twice, with no crash before its finish")
            }
            credits[credit.transactionID] = device.run
        case .finished(let sale):
            let isRefunded = charges.contains { $0.sale.id == sale.id && $0.sale.revokedAt != nil }
            let isCredited = credits[sale.id] != nil || banked.contains(sale.id)
            let isDone = sale.isConsumable ? isCredited || isRefunded : delivered.contains(sale.id)
            if !isDone { fail("\(sale.id) was finished before it was delivered") }
            credits[sale.id] = .some(nil)
        }
    }

    private func hear(_ request: URLRequest, _ status: Int, _ body: Data) {
        struct Token: Decodable { let sub: String }
        let bearer = request.value(forHTTPHeaderField: "Authorization") ?? ""
        let caller = (payload(of: bearer) as Token?)?.sub
        let sent = request.httpBody.flatMap { try? JSONDecoder().decode([String: String].self, from: $0) }
        let proof: Sale? = sent?["signedTransaction"].flatMap(payload)
        if let proof, status == 200 || status == 409 { delivered.insert(proof.id) }
        if status == 409, let proof, let caller {
            lose { $0.theirs[caller]?.remove(proof.originalID) }
            coming.refused[caller, default: []].insert(proof.id)
        }
        if status == 200 && request.url?.lastPathComponent == "products" { coming.products = true }
        let balance = (try? API.decode(body) as Posted)?.balance ?? (try? API.decode(body) as UserState)?.balances["credits"]
        mostCredits[caller ?? ""] = max(mostCredits[caller ?? ""] ?? 0, balance?.amount ?? 0)
        guard status == 200, let view: View = try? API.decode(body) else { return }

        if timely.contains(request) { coming.time = true }
        banked.formUnion((view.transactions ?? []).filter { $0.credited == true }.map(\.transactionId))
        coming.refunded.formUnion(
            (view.purchases + (view.transactions ?? [])).filter { $0.revokedAt != nil }.map(\.transactionId))
        guard let caller else { return }
        let (owned, periods) = (Set(view.purchases.map(\.originalTransactionId)), Set(view.purchases.map(\.transactionId)))
        lose { knowledge in
            for other in knowledge.theirs.keys where other != caller { knowledge.theirs[other]?.subtract(owned) }
            knowledge.refused[caller]?.subtract(charges.filter { owned.contains($0.sale.originalID) }.map(\.sale.id))
            let gone = charges.filter { knowledge.answered[caller]?.contains($0.sale.id) == true }.map(\.sale.originalID)
            knowledge.theirs[caller]?.subtract(Set(gone).subtracting(owned))
        }
        coming.theirs[caller, default: []].formUnion(owned)
        coming.answered[caller] = periods
        mayHave[caller, default: []].formUnion(owned)
    }

    /// The entitlements that some of Apple's charges give now.
    static func access(from charges: [AppleAccount.Charge]) -> Set<String> {
        let current = charges.filter(\.current).map(\.sale)
        let passEnd = current.filter(\.isPass).map(\.purchasedAt!).sorted().reduce(Date.distantPast) { max($0, $1) + 30 * 86_400 }
        return Set(
            current.filter { $0.isPass ? Server.now < passEnd : $0.runs(at: Server.now) }.flatMap { gives[$0.productID] ?? [] })
    }

    /// Holds at every moment.
    func check(_ state: UserState) {
        guard !device.apple.isActing else { return }
        let active = Set(state.entitlements.keys.filter(state.isActive))
        if known.products && known.time {
            let owed = Self.access(
                from: charges.filter { charge in
                    let sale = charge.sale
                    guard let user else { return known.shown.contains(sale.id) }
                    return known.theirs[user]?.contains(sale.originalID) == true
                        && coming.refused[user]?.contains(sale.id) != true
                        && (known.shown.contains(sale.id) || known.answered[user]?.contains(sale.id) == true)
                })
            if !owed.isSubset(of: active) { fail("a payer is locked out of \(owed.subtracting(active).sorted())") }
        }

        let here = (known.named ? device.apple.charges : charges).map(\.sale)
        let visible = user.map { user in charges.map(\.sale).filter { mayHave[user]?.contains($0.originalID) == true } } ?? here
        let justified = visible.filter { sale in
            !known.refunded.contains(sale.id) && user.flatMap { known.refused[$0]?.contains(sale.id) } != true
        }
        let extra = active.subtracting(justified.flatMap { Self.gives[$0.productID] ?? [] })
        if !extra.isEmpty { fail("\(extra.sorted()) is shown, but is refunded, refused or another user's") }
        if state.purchases.contains(where: { shown in !visible.contains { $0.originalID == shown.originalTransactionId } }) {
            fail("another user's purchase is shown")
        }
        if state.balance("credits") > mostCredits[user ?? ""] ?? 0 { fail("another user's credits are shown") }
        if let id = state.userId, user.map({ $0 != id }) ?? !id.hasPrefix("guest:") { fail("the state is that of \(id)") }
    }

    /// Holds once every Apple Account and user has had a launch in which nothing failed.
    func checkAllIsDelivered() {
        if !device.unfinishedIDs.isEmpty { fail("\(device.unfinishedIDs.sorted()) are not finished") }
        for sale in charges.map(\.sale) where sale.isConsumable && sale.revokedAt == nil && credits[sale.id] == nil {
            fail("\(sale.id) was never credited")
        }
    }
}
