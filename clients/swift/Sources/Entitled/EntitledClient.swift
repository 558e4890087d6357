import Foundation

/// Keeps an app's access in step with StoreKit and your Entitled server.
///
/// It refreshes by itself: at launch, on return to the foreground, when StoreKit has news, when an
/// entitlement ends, when credits expire or fall due, and with back-off after a failure.
@MainActor public final class EntitledClient {
    public typealias CreditCallback = @MainActor (Credit) async throws -> Void

    /// What the user may use now. It never waits: at launch it is the saved state.
    /// From iOS 17 on, a SwiftUI view that reads it is updated when it changes.
    public var state: UserState {
        stateObservers.read(self)
        return current
    }

    /// The state at once, and then each change of it.
    public var states: AsyncStream<UserState> {
        let (stream, follower) = AsyncStream.makeStream(of: UserState.self, bufferingPolicy: .bufferingNewest(1))
        follower.yield(current)
        followers.append(follower)
        return stream
    }

    /// Why the last refresh or delivery failed, or nil if it did not. SwiftUI can observe it too.
    public var lastError: EntitledError? {
        errorObservers.read(self)
        return error
    }

    let session: Session
    private let store: any Store
    private let timing: Timing
    private let stateObservers = Observers(of: \.state)
    private let errorObservers = Observers(of: \.lastError)
    private var error: EntitledError? { didSet { if error != oldValue { errorObservers.changed(self) } } }
    private var followers: [AsyncStream<UserState>.Continuation] = []
    private var published: UserState?
    private var heldAtLastOrder: [String] = []
    private var failures = 0
    /// How many refreshes have yet to say whether a subscription has renewed.
    private var checks = 0
    private var listeners: [Task<Void, Never>] = []
    private var retry: Task<Void, Never>?
    private var expiry: Task<Void, Never>?

    private var lookout: Lookout { session.lookout }
    private var current: UserState { session.saved.state(of: session.account?.key, at: timing.now()) }

    init(
        api: API, store: any Store, file url: URL, account: Account?, guests: Bool, credit: CreditCallback?,
        timing: Timing = Timing()
    ) {
        let file = SavedFile(url)
        let lookout = Lookout(store: store, file: file, hasGuests: guests, timing: timing)
        let user = account?.bounded(by: timing)
        session = Session(api: api, file: file, lookout: lookout, timing: timing, account: user, credit: credit)
        (self.store, self.timing) = (store, timing)
        published = current
        file.onChange = { [weak self] in self?.publish() }
        // However much news comes during a pass, one more pass sends it.
        let (news, tell) = AsyncStream.makeStream(of: Void.self, bufferingPolicy: .bufferingNewest(1))
        lookout.onLateNews = { tell.yield() }
        let returns = returnsToForeground()
        listeners = [
            Task { [weak self] in await self?.refresh(.foreground) },
            Task { [weak lookout] in
                await store.listen { [weak lookout] transaction in
                    lookout?.hear(transaction)
                    tell.yield()
                }
            },
            Task { [weak self] in
                for await _ in news { await self?.sync(.news) }
            },
            Task { [weak self] in
                for await _ in returns { await self?.refresh(.foreground) }
            },
        ]
    }

    deinit {
        for task in listeners + [retry, expiry].compactMap({ $0 }) { task.cancel() }
        for follower in followers { follower.finish() }
    }

    /// Shows the App Store's sheet, and delivers what was bought.
    ///
    /// - Parameter offer: The id of a promotional offer that the configuration lists for the product.
    /// - Throws: StoreKit's error, or an `EntitledError`. If that `isOwnedByAnotherUser`, another account has the purchase.
    @discardableResult
    public func purchase(_ productID: String, quantity: Int = 1, offer: String? = nil) async throws -> PurchaseOutcome {
        let item = try await store.item(productID)
        func buy() async throws -> PurchaseOutcome {
            let (order, checkout) = try await prepare(item, quantity: quantity, offer: offer)
            return try await accept(item.buy(order), from: checkout)
        }
        do {
            return try await buy()
        } catch let error as EntitledError where error == .oldTransaction {
            return try await buy()  // that one is finished now, and was all that stood in the way
        }
    }

    private func prepare(_ item: Item, quantity: Int, offer: String?) async throws -> (Order, Checkout) {
        try await attempt { try await session.order(item, quantity: quantity, offer: offer) }.get()
    }

    /// The first half of a purchase that the app makes itself.
    func order(_ item: Item, offer: String? = nil) async throws -> Order {
        let (order, checkout) = try await prepare(item, quantity: 1, offer: offer)
        heldAtLastOrder = checkout.held
        return order
    }

    /// Its second half. It calls no coins old, since the last order may be a second tap that came after them.
    func accept(_ result: StoreResult) async throws -> PurchaseOutcome {
        try await accept(result, from: Checkout(buyer: session.account, held: heldAtLastOrder))
    }

    private func accept(_ result: StoreResult, from checkout: Checkout) async throws -> PurchaseOutcome {
        switch result {
        case .pending: return .pending
        case .cancelled: return .cancelled
        case .paid(let transaction):
            let delivery = await session.accept(transaction, from: checkout)
            error = delivery.failure
            if error?.retryable == true {
                retryLater()
                return .delayed
            }
            switch try delivery.get() {
            case .done: return .purchased
            case .waiting: return .delayed
            case .over: throw EntitledError.oldTransaction
            }
        }
    }

    /// Takes credits from a balance, once for each key. It needs the server, and is never queued.
    ///
    /// - Parameters:
    ///   - key: Names this one spend, as a UUID does. After a `retryable` error it is unknown whether the
    ///     credits were taken, so call again with the same arguments. That goes as whoever first sent the key.
    ///   - note: Up to 200 bytes for the entry, which the user and support can read.
    /// - Throws: An `EntitledError`. If that `isInsufficientBalance`, nothing was spent.
    @discardableResult
    public func spend(_ amount: Int, from balance: String, key: String, note: String? = nil) async throws -> Spend {
        let (order, account) = (SpendOrder(amount: amount, balance: balance, key: key, note: note), session.account)
        try order.check()
        await lookout.identify()
        return try await session.turns.run { [session] in await attempt { try await session.spend(order, for: account) } }.get()
    }

    /// Asks the server for the state, and sends it whatever StoreKit has that it lacks.
    public func refresh() async throws { if let error = await refresh(.demand) { throw error } }

    /// For a "Restore purchases" button only: it asks for the Apple Account's password.
    public func restore() async throws {
        try await store.sync()
        await lookout.look()  // it may show that the guest has changed
        await lookout.identifyOnTap(restoring: true)
        if let error = await refresh(.restore) { throw error }
    }

    /// Makes an account the user, and moves the guest's purchases to it. If this throws, the
    /// account is the user all the same, and the client goes on trying.
    public func signIn(_ account: Account) async throws {
        session.account = account.bounded(by: timing)
        session.file.update {
            $0.users[account.key]?.sentGuest = nil
            $0.users[account.key]?.sentDownload = nil
        }
        try await refresh()
    }

    /// Goes back to the guest at once. What this device's Apple Account has paid for stays unlocked.
    public func signOut() async {
        guard let account = session.account else { return }
        session.account = nil
        publish()
        await session.turns.run { [session] in
            if session.account?.id != account.id { session.file.update { $0.signOut(account.key) } }
        }
        await refresh(.expiry)
    }

    /// Erases the user's id from the server, and signs out. Call it while their token still works.
    /// It cancels no subscription.
    public func deleteAccount() async throws {
        let account = session.account
        await lookout.look()
        try await session.turns.run { [session] in await attempt { try await session.erase(account) } }.get()
        // A guest who called now would be back on the server.
        if account != nil { await refresh(.expiry) }
    }

    /// The `Authorization` header that the client calls with. Send it to your own backend, which
    /// can pass it on to Entitled to learn who is calling. It is a credential: do not log it.
    ///
    /// - Parameter forceRefresh: Asks the account for a new token, as after a 401.
    public func authorization(forceRefresh: Bool = false) async throws -> String {
        if session.account == nil { await lookout.identify() }
        guard let caller = session.caller else { throw session.noCaller }
        return try await caller.authorization(forceRefresh: forceRefresh)
    }

    /// Looks at StoreKit, and then goes to the server.
    @discardableResult func refresh(_ occasion: Session.Occasion) async -> EntitledError? {
        let began = timing.now()
        checks += 1
        await lookout.look()
        let work = Task { await sync(occasion) }
        await timing.awhile { await work.value }
        checks -= 1
        session.file.update { $0.checkedAt = began + $0.clockOffset }
        return await work.value
    }

    @discardableResult private func sync(_ occasion: Session.Occasion) async -> EntitledError? {
        await lookout.identify()
        let errors = await session.turns.run { [session] in await session.sync(occasion) }
        error = errors.first
        if errors.contains(where: \.retryable) || lookout.isUnsure {
            retryLater()
        } else {
            retry?.cancel()
            (retry, failures) = (nil, 0)
        }
        return errors.first
    }

    private func retryLater() {
        guard retry == nil else { return }
        let wait = min(Timing.firstRetry * pow(2, Double(min(failures, 20))), Timing.longestRetry) * .random(in: 0.75...1)
        failures += 1
        retry = after(wait) {
            $0.retry = nil
            $0.lookout.countRetry()
            await $0.refresh(.news)
        }
    }

    private func publish() {
        let state = current
        expiry?.cancel()
        // An entitlement that is active past its end waits for a check, and each check ends here.
        let changes = [state.nextExpiry, session.saved.nextBalanceChange(of: session.account?.key, at: lookout.now)]
        if let wait = changes.compactMap({ $0 }).min()?.timeIntervalSince(lookout.now), wait > 0 || checks == 0 {
            expiry = after(wait) { await $0.refresh(.expiry) }
        }
        guard state != published else { return }
        published = state
        stateObservers.changed(self)
        followers.removeAll { if case .terminated = $0.yield(state) { true } else { false } }
    }

    private func after(_ seconds: TimeInterval, _ work: @escaping @MainActor (EntitledClient) async -> Void) -> Task<Void, Never>
    {
        Task { [weak self, sleep = timing.sleep] in
            await sleep(min(max(seconds, 0), 86_400))
            guard !Task.isCancelled, let self else { return }
            await work(self)
        }
    }
}
