import XCTest

@testable import Entitled

#if canImport(FoundationNetworking)
    import FoundationNetworking
#endif

final class OutageTests: DeviceTest, @unchecked Sendable {
    @MainActor func testTheLastStateHoldsUntilItExpires() async throws {
        let phone = Device()
        try await phone.launch().purchase("pro.monthly")
        try await phone.launch().purchase("lifetime")
        try await phone.apple.act("cancel")
        phone.fault = { $0.request != nil || $0 == .appTransaction ? .fail : nil }
        let app = try await phone.launch()
        var followed = app.state
        let follower = Task { for await state in app.states { followed = state } }
        defer { follower.cancel() }
        try await phone.pass(days: 27)
        XCTAssert(followed.isActive("pro"))
        try await phone.pass(days: 5)
        XCTAssert(!followed.isActive("pro") && followed.isActive("themes"))
    }

    @MainActor func testASaleWhileTheServerIsDownIsDeliveredByARetry() async throws {
        let phone = Device()
        let app = try await phone.launch(Server.account())
        phone.setOffline(true)
        let outcomes = [try await app.purchase("pro.monthly"), try await app.purchase("coins.100")]
        XCTAssertEqual(outcomes, [.delayed, .delayed])
        XCTAssertEqual(phone.unfinishedIDs.count, 2)
        phone.setOffline(false)
        await phone.wait(2)
        XCTAssert(app.hasPro && phone.credits.count == 1 && phone.unfinishedIDs.isEmpty && app.lastError == nil)
    }

    @MainActor func testRetriesBackOff() async throws {
        let phone = Device()
        try await phone.launch()
        phone.setOffline(true)
        let app = try await phone.launch()
        let first = await phone.requests { await phone.wait(31) }
        XCTAssertEqual(first.count, 4)  // after up to 2, 4, 8 and 16 seconds
        await phone.wait(3600)
        let later = await phone.requests { await phone.wait(3000) }
        XCTAssert((10...14).contains(later.count), "\(later.count) requests, one in 225 to 300 seconds")
        XCTAssertEqual(app.lastError?.code, "unavailable")
    }

    @MainActor func testNoOtherAnswerFinishesATransactionOrEndsAccess() async throws {
        let phone = Device()
        let app = try await phone.launch()
        try await app.purchase("pro.monthly")
        for (reply, thrown) in [
            (problem(503, "storage_unavailable", retryable: true), nil), (.reply(429, #"{"message": "Too Many Requests"}"#), nil),
            (.reply(200, "<html>Sign in to this Wi-Fi</html>"), nil), (problem(401, "unauthenticated"), "unauthenticated"),
            (problem(422, "unknown_app"), "unknown_app"), (problem(418, "added_later"), "added_later"),
        ] {
            phone.fault = { $0.request?.httpMethod == "POST" ? reply : nil }
            let before = phone.unfinishedIDs.count
            for product in ["pass.30d", "coins.100"] {
                let code = await failure { try await app.purchase(product) }
                XCTAssertEqual(code, thrown)
            }
            phone.fault = { $0.request != nil ? reply : nil }
            try? await app.refresh()
            XCTAssertEqual(phone.unfinishedIDs.count, before + 2, "\(reply)")
            XCTAssert(app.hasPro && phone.credits.isEmpty, "\(reply)")
        }
    }

    @MainActor func testADamagedFileCountsAsEmpty() async throws {
        let phone = Device()
        try await phone.launch().purchase("pro.monthly")
        try Data("{".utf8).write(to: phone.file)
        let app = try await phone.launch()
        XCTAssert(app.hasPro)
    }

    @MainActor func testWhatAUserBoughtInAnOutageDoesNotGoToTheNextUser() async throws {
        let (phone, buyer) = (Device(), Server.account())
        let app = try await phone.launch(buyer)
        phone.setOffline(true)
        try await app.purchase("pro.monthly")
        await app.signOut()
        try? await app.signIn(Server.account())
        phone.setOffline(false)
        await phone.wait(60)
        XCTAssertFalse(app.hasPro, "the next user has it")
        try? await app.signIn(buyer)
        XCTAssert(app.hasPro, "the buyer gets \(app.lastError?.code ?? "nothing")")
    }

    @MainActor func testTappingBuyInAnOutageDoesNotUnlockAnotherUsersSubscription() async throws {
        let phone = Device()
        let app = try await phone.launch(Server.account())
        try await app.purchase("pro.monthly")
        await app.signOut()
        phone.setOffline(true)
        try? await app.signIn(Server.account())
        XCTAssertFalse(app.hasPro)
        let running = phone.apple.charges[0].signedTransaction
        phone.fault = { $0 == .sheet ? .old(running) : $0.request != nil ? .fail : nil }
        _ = try? await app.purchase("pro.monthly")
        XCTAssertFalse(app.hasPro)
    }

    @MainActor func testAskToBuyThatIsApprovedInAnOutageUnlocksForItsBuyer() async throws {
        let phone = Device()
        let app = try await phone.launch(Server.account())
        phone.fault = { $0 == .sheet ? .pending : $0.request != nil ? .fail : nil }
        try await app.purchase("pro.monthly")
        try await phone.apple.act("buy", product: "pro.monthly", token: phone.orders[0].accountToken)
        await phone.announce()
        XCTAssert(app.hasPro)
    }

    @MainActor func testAnAnswerOutlastsAFileThatBecomesReadable() async throws {
        let phone = Device()
        let account = Server.account()
        try await phone.launch(account).purchase("lifetime")
        phone.kill()
        try await phone.apple.act("refund")
        // A folder cannot be read as a file, like a file before the first unlock.
        let content = try Data(contentsOf: phone.file)
        try FileManager.default.removeItem(at: phone.file)
        try FileManager.default.createDirectory(at: phone.file, withIntermediateDirectories: true)
        let app = try await phone.launch(account)
        XCTAssertEqual(app.state.purchases.map(\.status), ["revoked"])
        try FileManager.default.removeItem(at: phone.file)
        try content.write(to: phone.file)
        await phone.foreground()
        XCTAssertFalse(app.state.isActive("themes"), "the refund is undone")
    }

    @MainActor func testAResubscriptionInAnOutageUnlocksAlthoughItHasAnEarlierToken() async throws {
        let (old, account) = (Device(), Server.account())
        try await old.launch(account).purchase("pro.monthly")
        try await old.apple.act("cancel")
        old.kill()
        try await old.passTheEnd()

        let phone = Device(old.apple)
        let app = try await phone.launch()
        phone.setOffline(true)
        try? await app.signIn(account)
        let outcome = try await app.purchase("pro.monthly")
        XCTAssert(outcome == .delayed && phone.apple.charges.count == 2)
        XCTAssert(app.hasPro, "they have just paid in this app")
    }

    @MainActor func testSigningInAgainDuringAnOutageKeepsWhatThatUserBoughtHere() async throws {
        let (phone, account) = (Device(), Server.account())
        let app = try await phone.launch(account)
        try await app.purchase("pro.monthly")
        phone.setOffline(true)
        await app.signOut()
        XCTAssert(app.hasPro)
        try? await app.signIn(account)
        XCTAssert(app.hasPro, "the payer is locked out")
    }

    @MainActor func testAnotherUsersPurchaseInPlaceOfTheSheetUnlocksNothingInAnOutage() async throws {
        let (old, second) = (Device(), Server.account())
        try await old.launch(Server.account()).purchase("lifetime")
        old.kill()
        try await old.pass(days: 1)
        let owned = old.apple.charges[0]

        // StoreKit lists nothing on the new phone, until a purchase finds that the Apple Account has it.
        let phone = Device(old.apple)
        phone.fail(.entitlements)
        let app = try await phone.launch(second)
        phone.fault = { $0 == .sheet ? .old(owned.signedTransaction) : $0.request != nil ? .fail : nil }
        _ = try? await app.purchase("lifetime")
        XCTAssert(owned.sale.accountToken != nil && phone.orders[0].accountToken != nil)
        XCTAssertFalse(app.state.isActive("themes"), "it has another user's token, and nothing was paid")
    }

    @MainActor func testSigningInAgainDuringAnOutageKeepsWhatHasThatUsersToken() async throws {
        let (phone, account) = (Device(), Server.account())
        let app = try await phone.launch(account)
        phone.fail(.sheet, with: .pending)
        try await app.purchase("pro.monthly")
        phone.setOffline(true)
        try await phone.apple.act("buy", product: "pro.monthly", token: XCTUnwrap(phone.orders[0].accountToken))
        await phone.announce()
        XCTAssert(app.hasPro)
        await app.signOut()
        try? await app.signIn(account)
        XCTAssert(app.hasPro, "the payer is locked out")
    }

    @MainActor func testWhatAUserBoughtInAnOutageOutlastsAnotherAppleAccount() async throws {
        let (phone, account) = (Device(), Server.account())
        let own = phone.apple
        try await phone.launch()
        phone.setOffline(true)
        try await phone.launch(account).purchase("lifetime")
        for apple in [AppleAccount(), own] {
            phone.apple = apple
            try await phone.launch(account)
            let app = try await phone.launch(account)
            XCTAssertEqual(app.state.isActive("themes"), apple === own)
        }
    }

    @MainActor func testAPayerWhoseTokenFailsGetsTheProductsOnceTheServerIsBack() async throws {
        let phone = Device()
        phone.setOffline(true)
        let app = try await phone.launch(Account(id: UUID().uuidString) { _ in throw URLError(.cannotConnectToHost) })
        _ = await phone.patiently { try await app.purchase("pro.monthly") }
        XCTAssertFalse(app.hasPro)
        phone.setOffline(false)
        await phone.wait(600)
        XCTAssert(app.hasPro)
    }

    @MainActor func testAPayerWhoseTokenFailsGetsAProductThatIsNewerThanTheSavedOnes() async throws {
        let (phone, account) = (Device(), Server.account())
        try await phone.launch(account).session.file.update { $0.products?.products["pro.monthly"] = nil }
        let app = try await phone.launch(Account(id: account.id) { _ in throw URLError(.cannotConnectToHost) })
        _ = await phone.patiently { try await app.purchase("pro.monthly") }
        await phone.wait(60)
        XCTAssert(app.hasPro)
    }
}
