import XCTest

@testable import Entitled

/// The pure rules, with no server.
final class RuleTests: XCTestCase {
    private func day(_ text: String) -> Date { try! Date("\(text)T00:00:00Z", strategy: .iso8601) }

    private func released(_ name: String) throws -> Saved {
        let file = URL(fileURLWithPath: #filePath).deletingLastPathComponent().appendingPathComponent(
            "Files/cea54b2-\(name).json")
        return try JSONDecoder().decode(Saved.self, from: Data(contentsOf: file))
    }

    private func names(_ state: UserState) -> [String] { state.entitlements.keys.filter(state.isActive).sorted() }

    private func saved(holding sales: Sale..., sandbox: String = "allow") -> Saved {
        let products: [String: Products.Product] = [
            "month": .init(entitlements: ["pro"]), "pass": .init(entitlements: ["pro"], duration: "P1M"),
        ]
        var saved = Saved(products: Products(products: products, sandbox: sandbox, hash: "1"))
        saved.see(.init(list: sales.map { .init(sale: $0, isVerified: true) }, at: day("2027-01-01")))
        return saved
    }

    private func month(_ id: String, from: String, to: String, guest: String = "1") -> Sale {
        Sale(
            id: id, originalID: "1", productID: "month", purchasedAt: day(from), expiresAt: day(to), environment: "Sandbox",
            appTransactionID: guest)
    }

    func testTheFilesOfReleaseCea54b2OpenWholeAndShowAccessAtOnce() throws {
        for (name, account, access) in [
            ("guest", nil, ["basic", "pro", "themes"]), ("user", "user/user-1", ["basic", "pro"]), ("user", "user/other", []),
            ("user", nil, ["basic", "pro"]), ("signed-out", nil, ["basic", "pro"]),
        ] {
            var saved = try released(name)
            XCTAssertEqual(names(saved.state(of: account, at: day("2027-01-01"))), access, name)
            XCTAssertEqual(try JSONDecoder().decode(Saved.self, from: JSONEncoder().encode(saved)), saved)
            saved.checkedAt = day("2027-02-01")
            XCTAssertEqual(names(saved.state(of: account, at: day("2027-02-01"))), access.filter { $0 == "themes" }, name)
        }
        XCTAssertEqual(try released("guest").senders, ["2000000000000007": "guest/Production/2000000000000001"])
        XCTAssertEqual(
            try released("user").users["user/user-1"]?.accountToken?.uuidString, "F8D0F95E-F68D-4B85-9600-E8BAC0E8706F")
    }

    func testAReleasedFileWithTwoAppleAccountsWaitsForStoreKit() throws {
        var two = try released("guest")
        two.users.merge(try released("signed-out").users) { held, _ in held }
        let fields = try JSONSerialization.jsonObject(with: JSONEncoder().encode(two)) as! [String: Any]
        let file = try JSONSerialization.data(withJSONObject: fields.filter { $0.key != "holdings" })
        var saved = try JSONDecoder().decode(Saved.self, from: file)
        XCTAssertEqual(saved.state(of: nil, at: day("2027-01-01")), UserState())
        saved.holdings.meet("guest/Production/2000000000000001")
        XCTAssertEqual(names(saved.state(of: nil, at: day("2027-01-01"))), ["basic", "pro", "themes"])
    }

    func testDurationsAreTheServers() {
        for (duration, end) in [
            ("P30D", "2028-03-01"), ("P1M", "2028-02-29"), ("P1Y1M", "2029-02-28"), ("P2W", "2028-02-14"),
            ("P1MT23H59M60S", "2028-03-01"),
        ] {
            XCTAssertEqual(day("2028-01-31").adding(duration), day(end), duration)
        }
    }

    func testPassesQueueByQuantityAndStartAgainAfterAGap() {
        func pass(_ bought: String, quantity: Int = 1) -> Sale {
            Sale(
                id: bought, originalID: bought, productID: "pass", type: "Non-Renewing Subscription", purchasedAt: day(bought),
                quantity: quantity)
        }
        func end(_ saved: Saved) -> Date? { saved.state(of: nil, at: day("2027-01-01")).entitlements["pro"]?.expiresAt }
        XCTAssertEqual(end(saved(holding: pass("2026-12-20"), pass("2026-12-10", quantity: 2))), day("2027-03-10"))
        XCTAssertEqual(end(saved(holding: pass("2026-12-20"), pass("2026-10-10"))), day("2027-01-20"))
    }

    func testATestPurchaseUnlocksOnlyWhereItCounts() {
        let sale = month("1", from: "2026-12-20", to: "2027-01-20")
        XCTAssertEqual(names(saved(holding: sale).state(of: nil, at: day("2027-01-01"))), ["pro"])
        XCTAssertEqual(names(saved(holding: sale, sandbox: "deny").state(of: nil, at: day("2027-01-01"))), [])
    }

    func testAnExtensionIsNewsAndAnEarlierPeriodIsNot() throws {
        let json = """
            {"entitlements": {"pro": {"active": false}}, "introOffers": {}, "purchases": [{"originalTransactionId": "1",
             "productId": "month", "type": "auto_renewable", "status": "expired", "active": false,
             "purchasedAt": "2026-11-20T00:00:00Z", "expiresAt": "2026-12-20T00:00:00Z"}]}
            """
        for (from, to, access) in [("2026-11-20", "2027-01-10", ["pro"]), ("2026-10-20", "2027-10-20", [])] {
            var saved = saved(holding: month("1", from: from, to: to))
            saved.hear(try API.decode(Data(json.utf8)), as: "user/a")
            XCTAssertEqual(names(saved.state(of: "user/a", at: day("2027-01-01"))), access)
        }
    }

    func testARenewalThatNamesANewGuestIsTheSameAppleAccount() {
        var saved = saved(holding: month("1", from: "2026-12-20", to: "2027-01-20"))
        saved.holdings.meet("guest/Sandbox/1")
        let renewal = month("2", from: "2027-01-20", to: "2027-02-20", guest: "2")
        saved.see(.init(list: [.init(sale: renewal, isVerified: true)], at: day("2027-01-21"), identity: .readEarlier))
        XCTAssertEqual(saved.holdings.guest, "guest/Sandbox/1")
    }

    func testAListThatLacksTheLatestPeriodDoesNotTakeItAway() {
        var saved = saved(holding: month("2", from: "2026-12-20", to: "2027-01-20"))
        saved.see(
            .init(list: [.init(sale: month("1", from: "2026-11-20", to: "2026-12-20"), isVerified: true)], at: day("2027-01-02")))
        XCTAssertEqual(names(saved.state(of: nil, at: day("2027-01-02"))), ["pro"])
    }

    func testTheClockIsCorrectedOnlyByWhatTheRequestsTimeCannotExplain() {
        let asOf = day("2027-01-01")
        for (sent, received, offset) in [(-1.0, 3600.0, 0.0), (7200, 7201, -7200), (-7201, -7200, 7200)] {
            var saved = Saved()
            saved.setClock(to: asOf, sent: asOf + sent, received: asOf + received)
            XCTAssertEqual(saved.clockOffset, offset)
        }
    }

    func testXcodesTransactionsAreRead() throws {
        let json = #"{"transactionId": "0", "originalTransactionId": "0", "productId": "p", "purchaseDate": 1798761600049.7297}"#
        let sale: Sale = try XCTUnwrap(payload(of: "e30.\(Data(json.utf8).base64EncodedString().filter { $0 != "=" }).e30"))
        XCTAssertEqual(sale.purchasedAt?.isAfter(day("2027-01-01") + 0.049), false)
    }
}
