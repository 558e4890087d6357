import Foundation

@testable import Entitled

/// SplitMix64.
struct Dice: RandomNumberGenerator {
    var state: UInt64

    mutating func next() -> UInt64 {
        state &+= 0x9E37_79B9_7F4A_7C15
        var z = state
        z = (z ^ (z >> 30)) &* 0xBF58_476D_1CE4_E5B9
        z = (z ^ (z >> 27)) &* 0x94D0_49BB_1331_11EB
        return z ^ (z >> 31)
    }

    mutating func chance(_ share: Double) -> Bool { Double.random(in: 0..<1, using: &self) < share }
    mutating func pick<T>(_ choices: [T]) -> T { choices.randomElement(using: &self)! }
}

/// The random life of one device, two Apple Accounts and two users.
@MainActor final class Life {
    private(set) var story: [String] = []
    private(set) var failure: String?

    private var dice: Dice
    private let apples = [AppleAccount(), AppleAccount()]
    private let accounts = [Server.account(), Server.account()]
    private let device: Device
    private let judge: Judge
    private let hasGuests: Bool
    private var account: Account? { didSet { judge.user = account?.id } }
    /// The shares of StoreKit's calls and of requests that go wrong, and of steps at which the app is killed.
    private var weather = (storeKit: 0.0, network: 0.0, kills: 0.0)
    /// Every signed copy that StoreKit has had, by Apple Account. It may return any of them again.
    private var copies: [String: [AppleAccount.Charge]] = [:]
    private var isTapping = false
    private var appTransactionReads = 0

    private var app: EntitledClient? { device.run?.client }

    init(seed: UInt64) {
        dice = Dice(state: seed)
        hasGuests = dice.chance(0.8)
        device = Device(apples[0])
        judge = Judge(device: device, apples: apples, users: accounts.map(\.id))
        judge.fail = { [unowned self] in fail($0) }
        device.fault = { [unowned self] in fault(at: $0) }
        device.onEvent = { [unowned self] in judge.hear($0) }
    }

    private func fail(_ what: String) {
        guard failure == nil else { return }
        failure = "\(what)\n\(story.joined(separator: "\n"))"
    }

    private func fault(at step: Device.Step) -> Device.Fault? {
        if let app { judge.check(app.state) }
        if step == .appTransaction { appTransactionReads += 1 }
        if appTransactionReads > (hasGuests ? 1 : 0) { fail("the app transaction was read once too often") }
        if step == .refreshAppTransaction && !isTapping { fail("a password was asked for with no tap") }
        let fault = draw(for: step)
        if let fault { story.append("    \(step.name): \(String("\(fault)".prefix(4)))") }
        return fault
    }

    private func draw(for step: Device.Step) -> Device.Fault? {
        if dice.chance(weather.kills) { return .kill }
        let old = copies[device.apple.name].map { Device.Fault.old(dice.pick($0).signedTransaction) }
        switch step {
        case .request:
            return dice.chance(weather.network) ? dice.pick([.fail, .fail, problem(503, "internal", retryable: true)]) : nil
        case .answer: return dice.chance(weather.network / 3) ? dice.pick([.fail, .fail, .hang]) : nil
        case .appTransaction, .finish: return dice.chance(weather.storeKit) ? dice.pick([.hang, .fail]) : nil
        case .refreshAppTransaction, .credit: return dice.chance(weather.storeKit) ? .fail : nil
        case .entitlements, .unfinished: return dice.chance(weather.storeKit) ? dice.pick([.hang, .fail, old]) : nil
        case .sheet: return dice.chance(weather.storeKit / 2) ? dice.pick([.fail, old]) : nil
        case .paid, .credited, .finished: return nil
        }
    }

    func live(steps: Int) async throws {
        try await Server.advance(by: 1)
        for _ in 0..<steps where failure == nil {
            if app == nil { try await launch() } else { try await step() }
            await rest()
        }
        try await recover()
        for apple in apples { _ = try? await apple.act("cancel") }  // so that later lives do not wait for its renewals
        device.kill()
    }

    private func rest() async {
        await settle()
        judge.catchUp()
        if let app { judge.check(app.state) }
        for apple in apples {
            let held = copies[apple.name] ?? []
            let new = apple.charges.filter { charge in !held.contains { $0.sale == charge.sale } }
            if !new.isEmpty { copies[apple.name] = held + new }
        }
    }

    private func launch() async throws {
        story.append("launch")
        device.kill()
        judge.catchUp()
        appTransactionReads = 0
        judge.check(device.start(account, guests: hasGuests).state)
        for charge in device.apple.charges where device.unfinishedIDs.contains(charge.sale.id) && dice.chance(0.7) {
            device.run?.update(charge.signedTransaction)
        }
    }

    /// A tap waits for the app, and for calls that hang, unless the app is killed first.
    private func tap(_ what: String, _ work: @escaping @MainActor (EntitledClient) async throws -> Void) async {
        guard let app else { return }
        story.append(what)
        isTapping = true
        var isOver = false
        Task {
            do { try await work(app) } catch {
                story.append("    throws \((error as? EntitledError)?.code ?? "StoreKit's error")")
            }
            isOver = true
        }
        await settle()
        while !isOver && self.app === app {
            if dice.chance(0.7) { await device.wait(Timing.patience) } else { await device.release() }
        }
        isTapping = false
    }

    private func step() async throws {
        switch Int.random(in: 0..<25, using: &dice) {
        case 20...21:
            await tap("buy credits.500") { try await $0.purchase("credits.500") }
        case 22...24:
            let key = "key-\(Int.random(in: 0..<4, using: &dice))"
            await tap("spend with \(key)") { try await $0.spend(30, from: "credits", key: key) }
        case 0...4:
            let product = dice.pick(Array(Judge.gives.keys).sorted() + ["pro.monthly", "coins.100", "coins.100"])
            await tap("buy \(product)") { try await $0.purchase(product) }
        case 5...6:
            try await pass(days: dice.pick([0.01, 1, 8, 20, 31]))
        case 7:
            guard !device.apple.charges.isEmpty else { return }
            let (action, sale) = (dice.pick(["refund", "refund", "cancel"]), dice.pick(device.apple.charges).sale)
            story.append("\(action) \(sale.id) \(sale.productID)")
            let changed = try? await device.apple.act(action, on: sale.id)
            if let changed, action == "refund", dice.chance(0.7) { await device.announce(changed.signedTransaction) }
        case 8...9:
            let next = dice.pick(accounts)
            await tap("sign in as \(next.id.prefix(4))") {
                self.account = next
                try await $0.signIn(next)
            }
        case 10:
            let leaving = account?.id
            await tap("sign out") {
                if let leaving { self.judge.signedOut(leaving) }
                self.account = nil
                await $0.signOut()
            }
            if let leaving { judge.signedOut(leaving) }  // an answer that was on its way is forgotten too
        case 11:
            await switchAppleAccount(to: dice.pick(apples))
        case 12...13:
            weather = (dice.pick([0, 0, 0.3, 0.8]), dice.pick([0, 0.3, 1, 1]), dice.pick([0, 0, 0.05]))
            story.append("weather \(weather)")
        case 14:
            device.skew = 3600 * dice.pick([0.0, 0, 2, -2, 1000, -1000])
            judge.clockJumped()
            story.append("the clock is \(device.skew) ahead")
        case 15:
            guard let old = copies[device.apple.name].map({ dice.pick($0) }) else { return }
            story.append("StoreKit repeats \(old.sale.id)")
            device.run?.update(old.signedTransaction)
        case 16:
            story.append("foreground")
            await device.foreground()
            await device.wait(dice.pick([0, 6, 60]))
            if dice.chance(0.5) { await device.release() }
        case 17:
            if dice.chance(0.5) {
                await tap("restore") { try await $0.restore() }
            } else {
                await tap("refresh") { try await $0.refresh() }
            }
        default:
            try await launch()
        }
    }

    /// Lets the calls that hang answer, until none is left.
    private func calm(_ work: () async throws -> Void) async rethrows {
        let before = weather
        weather.storeKit = 0
        repeat { await device.release() } while device.run?.hangs == true
        await rest()
        try await work()
        weather = before
    }

    /// StoreKit is not empty for days on end: before they pass, it gives one good list.
    private func pass(days: Double) async throws {
        story.append("\(days) days pass")
        try await calm {
            weather.kills = 0
            if app == nil { try await launch() }
            await device.foreground()
            repeat { await device.release() } while device.run?.hangs == true
            await rest()
        }
        if dice.chance(0.5) {
            device.kill()
            story.append("    with the app closed")
        }
        try await device.pass(days: days, also: apples)
    }

    private func switchAppleAccount(to apple: AppleAccount) async {
        guard apple !== device.apple else { return }
        story.append("switch Apple Accounts")
        await calm {
            device.apple = apple
            judge.switchedAppleAccount()
        }
    }

    /// Nothing fails any more. Each user comes back on each Apple Account, and must see what Apple and the server say.
    private func recover() async throws {
        weather = (0, 0, 0)
        story.append("all is well")
        // The server asks Apple about a purchase once a minute at most. With no guest to tell, only
        // StoreKit's list shows the refund of what nobody owns, and that may lag for ten minutes.
        let mayLag = !hasGuests && apples.flatMap(\.charges).contains { $0.sale.revokedAt != nil }
        try await device.pass(days: mayLag ? 0.01 : 0.001, also: apples)
        // Coins that were bought with no token may have gone to the user who came first. They then need a second visit.
        for (round, apple) in (apples + apples).enumerated() where round < apples.count || !device.unfinishedIDs.isEmpty {
            await switchAppleAccount(to: apple)
            for visitor in accounts + [nil] where failure == nil {
                if visitor == nil, let id = account?.id { judge.signedOut(id) }
                account = visitor
                story.append("\(visitor?.id.prefix(4) ?? "nobody") is signed in")
                try await launch()
                await rest()
                // With no guests, only time tells an Apple Account that has nothing from a StoreKit that fails.
                let listsSome = apple.charges.contains { $0.current && !$0.sale.isConsumable }
                guard let state = app?.state, hasGuests || listsSome else { continue }
                var right = Judge.access(from: apple.charges)
                if let visitor {
                    let view = try await API(url: Server.url, bundleID: "").state(of: .user(visitor)).state
                    right = Set(view.entitlements.keys.filter(view.isActive))
                }
                let shown = Set(state.entitlements.keys.filter(state.isActive))
                if shown != right { fail("in the end it shows \(shown.sorted()), not \(right.sorted())") }
                guard let caller = app?.session.caller else { continue }
                let held = try await API(url: Server.url, bundleID: "").state(of: caller).state.balance("credits")
                if state.balance("credits") != held {
                    fail("in the end it shows \(state.balance("credits")) credits, not \(held)")
                }
            }
        }
        judge.checkAllIsDelivered()
    }
}

extension Device.Step {
    var name: String {
        switch self {
        case .request(let request): "request \(request.url!.lastPathComponent)"
        case .answer(let request): "answer \(request.url!.lastPathComponent)"
        default: "\(self)"
        }
    }
}
