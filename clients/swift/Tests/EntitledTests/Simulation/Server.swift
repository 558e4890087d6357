import Foundation
import XCTest

@testable import Entitled

#if canImport(FoundationNetworking)
    import FoundationNetworking
#endif

/// The `entitled serve --guests` that ENTITLED_URL names, with its simulated App Store. Its clock moves only when told to.
@MainActor enum Server {
    static let url = ProcessInfo.processInfo.environment["ENTITLED_URL"].flatMap(URL.init)!
    static private(set) var now = Date.distantPast
    /// How many requests are on their way.
    private static var busy = 0
    private static var idlers: [CheckedContinuation<Void, Never>] = []

    static var isIdle: Bool { busy == 0 }
    static func idle() async { if !isIdle { await withCheckedContinuation { idlers.append($0) } } }

    struct Ignored: Decodable {}
    struct Refused: Error { let body: String }

    static func send(_ request: URLRequest) async throws -> (Data, URLResponse) {
        busy += 1
        defer {
            busy -= 1
            while isIdle, let idler = idlers.popLast() { idler.resume() }
        }
        return try await URLSession.shared.data(for: request)
    }

    @discardableResult
    static func call<T: Decodable>(_ path: String, _ body: (any Encodable)? = nil, as type: T.Type = Ignored.self) async throws
        -> T
    {
        var request = URLRequest(url: URL(string: url.absoluteString + path)!)
        if let body { (request.httpMethod, request.httpBody) = ("POST", try JSONEncoder().encode(body)) }
        let (data, response) = try await send(request)
        guard (response as? HTTPURLResponse)?.statusCode == 200 else {
            throw Refused(body: String(decoding: data, as: UTF8.self))
        }
        return try API.decode(data)
    }

    static func advance(by seconds: TimeInterval) async throws {
        struct Health: Decodable { let now: Date }
        if now == .distantPast { now = try await call("/local/health", as: Health.self).now }
        let next = Date(timeIntervalSince1970: (now.timeIntervalSince1970 + seconds).rounded(.up))
        try await call("/local/clock", ["now": next.formatted(.iso8601)])
        now = next
    }

    /// Sets or removes the app's `paidDownloads`, as `entitled config push` would.
    static func setPaidDownloads(before: String?) async throws {
        struct Stack: Decodable {
            let awsEndpoint: URL
            let name: String
        }
        let stack = try await call("/local/stack", as: Stack.self)
        func secret(_ action: String, _ fields: [String: String] = [:]) async throws -> [String: Any] {
            var request = URLRequest(url: stack.awsEndpoint)
            request.httpMethod = "POST"
            request.httpBody = try JSONEncoder().encode(fields.merging(["SecretId": stack.name]) { $1 })
            request.setValue("secretsmanager.\(action)", forHTTPHeaderField: "X-Amz-Target")
            request.setValue("application/x-amz-json-1.1", forHTTPHeaderField: "Content-Type")
            let (answer, _) = try await send(request)
            return try XCTUnwrap(JSONSerialization.jsonObject(with: answer) as? [String: Any])
        }
        let stored = try await secret("GetSecretValue")["SecretString"] as? String
        var config = try XCTUnwrap(JSONSerialization.jsonObject(with: Data(XCTUnwrap(stored).utf8)) as? [String: Any])
        var app = try XCTUnwrap((config["apps"] as? [[String: Any]])?.first)
        app["paidDownloads"] = before.map { ["before": $0, "entitlements": ["pro"]] as [String: Any] }
        config["apps"] = [app]
        let document = String(decoding: try JSONSerialization.data(withJSONObject: config), as: UTF8.self)
        _ = try await secret("PutSecretValue", ["SecretString": document])
        try await call("/local/reload", [String: String]())
    }

    static func account(_ id: String = UUID().uuidString.lowercased()) -> Account {
        struct Answer: Decodable { let token: String }
        return Account(id: id) { _ in try await call("/local/sign-in/token?userId=\(id)", as: Answer.self).token }
    }
}

/// One customer of the simulated App Store.
@MainActor final class AppleAccount {
    struct Charge {
        let sale: Sale
        let signedTransaction: String
        /// Whether Apple says that it gives access now.
        let current: Bool
    }

    let name = UUID().uuidString
    let isTester: Bool
    private(set) var charges: [Charge] = []
    /// Whether `charges` may be behind the store.
    private(set) var isActing = false
    /// A test may set another customer's.
    var signedDownload: String?

    init(isTester: Bool = false) { self.isTester = isTester }

    private var query: String { "customer=\(name)&sandbox=\(isTester)" }

    func appTransaction() async throws -> String {
        struct Proof: Decodable { let signedAppTransaction: String }
        if signedDownload == nil {
            signedDownload = try await Server.call("/local/store/proof?as=app&\(query)", as: Proof.self).signedAppTransaction
        }
        return signedDownload!
    }

    /// Makes them someone who got the app long ago, or with "refund-download", who got their money back.
    func download(_ action: String = "download") async throws {
        try await act(action, date: "2020-06-01")
        signedDownload = nil
    }

    func reload() async throws {
        struct Row: Decodable {
            let signedTransaction: String
            let current: Bool
        }
        charges = try await Server.call("/local/store/transactions?\(query)", as: [Row].self).map {
            Charge(sale: payload(of: $0.signedTransaction)!, signedTransaction: $0.signedTransaction, current: $0.current)
        }
    }

    /// Does one of the simulated store's actions, and returns the transaction that it was about.
    @discardableResult
    func act(
        _ action: String, product: String? = nil, token: UUID? = nil, on transactionID: String? = nil, date: String? = nil
    ) async throws -> Charge? {
        struct Action: Encodable {
            let customer: String
            let sandbox: Bool
            let productId, appAccountToken, transactionId, date: String?
        }
        struct Outcome: Decodable { let transactionId: String? }
        isActing = true
        defer { isActing = false }
        try await Server.advance(by: 1)
        let body = Action(
            customer: name, sandbox: isTester, productId: product, appAccountToken: token?.uuidString.lowercased(),
            transactionId: transactionID, date: date)
        let outcome = try await Server.call("/local/store/\(action)", body, as: Outcome.self)
        try await reload()
        return charges.first { $0.sale.id == outcome.transactionId }
    }
}
