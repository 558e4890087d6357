import XCTest

@testable import Entitled

/// Whose an update is, and how long an empty list is doubted.
final class HoldingsTests: DeviceTest, @unchecked Sendable {
    private func day(_ number: Double) -> Date { Date(timeIntervalSince1970: number * 86_400) }

    private func month(_ id: String, of original: String, from: Double, guest: String) -> Sale {
        Sale(
            id: id, originalID: original, productID: "month", purchasedAt: day(from), expiresAt: day(from + 30),
            environment: "Sandbox", appTransactionID: guest)
    }

    private func list(_ sales: Sale..., on number: Double) -> Holdings.Sighting {
        .init(list: sales.map { .init(sale: $0, isVerified: true) }, at: day(number), identity: .justRead)
    }

    /// A subscriber with no guest, whose saved period has ended while the app was closed.
    @MainActor private func pastTheEnd(cancelled: Bool = false) async throws -> Device {
        let phone = Device()
        try await phone.launch(guests: false).purchase("pro.monthly")
        if cancelled { try await phone.apple.act("cancel") }
        phone.kill()
        try await phone.passTheEnd()
        return phone
    }

    func testARenewalThatNamesANewGuestStaysOnceItIsListedOrContinuesAPurchase() throws {
        let (first, renewal) = (month("1", of: "1", from: 0, guest: "a"), month("2", of: "1", from: 30, guest: "b"))
        let guest = try XCTUnwrap(first.guest)
        for (holdsFirst, isListed) in [(true, true), (true, false), (false, true), (false, false)] {
            var saved = Saved(holdings: Holdings(guest: guest, held: holdsFirst ? [.init(sale: first, isVerified: true)] : []))
            saved.hear(renewal, isVerified: true, at: day(31))
            if isListed { saved.see(list(renewal, on: 31)) }
            saved.hear(renewal, isVerified: true, at: day(31))
            saved.holdings.meet(guest)
            XCTAssertEqual(saved.holdings.held.contains { $0.sale == renewal }, holdsFirst || isListed)
        }
    }

    func testTwoUpdatesFromAnotherAppleAccountDoNotVouchForEachOther() throws {
        let guest = try XCTUnwrap(month("9", of: "9", from: 0, guest: "a").guest)
        var saved = Saved(holdings: Holdings(guest: guest))
        saved.hear(month("1", of: "1", from: 0, guest: "b"), isVerified: true, at: day(31))
        saved.hear(month("2", of: "1", from: 30, guest: "b"), isVerified: true, at: day(31))
        saved.holdings.meet(guest)
        XCTAssertEqual(saved.holdings.held, [])
    }

    func testAnotherAppleAccountsUpdateDoesNotHideThatItsListIsAnothers() {
        let theirs = month("2", of: "2", from: 0, guest: "b")
        var saved = Saved(holdings: Holdings(guest: month("1", of: "1", from: 0, guest: "a").guest))
        saved.hear(theirs, isVerified: true, at: day(1))
        saved.see(.init(list: [.init(sale: theirs, isVerified: true)], at: day(1), identity: .readEarlier))
        XCTAssertNil(saved.holdings.guest)
    }

    func testALapseUsesUpNoneOfTheNextSubscriptionsDoubt() {
        var saved = Saved()
        saved.see(list(month("1", of: "1", from: 0, guest: "a"), on: 1))
        saved.see(list(on: 31))
        saved.hear(month("2", of: "1", from: 32, guest: "a"), isVerified: true, at: day(32))
        saved.see(list(on: 36))
        XCTAssert(saved.holdings.has("1"))
        saved.see(list(on: 39))
        XCTAssertFalse(saved.holdings.has("1"))
    }

    @MainActor func testARenewalThatTheFirstListsLeaveOutUnlocksOnceStoreKitRecovers() async throws {
        let phone = try await pastTheEnd()
        phone.fail(.entitlements, .unfinished)
        let app = try await phone.launch(guests: false)
        // Calls of the app's own use up none of the half minute.
        try await app.refresh()
        await phone.foreground()
        await phone.wait(10)
        phone.fault = { _ in nil }
        await phone.wait(60)
        XCTAssert(app.hasPro)
    }

    @MainActor func testASlowListThatComesBackEmptyIsAskedForAgain() async throws {
        let phone = try await pastTheEnd()
        let payer = phone.apple
        phone.apple = AppleAccount()  // its lists are empty
        phone.fail(.entitlements, .unfinished, with: .hang)
        let app = try await phone.launch(guests: false)
        await phone.wait(60)
        (phone.apple, phone.fault) = (payer, { _ in nil })
        await phone.release()
        await phone.wait(600)
        XCTAssert(app.hasPro)
    }

    @MainActor func testALapsedSubscribersAppStopsAskingStoreKit() async throws {
        let phone = Device()
        try await phone.launch()
        try await phone.apple.act("buy", product: "pro.monthly")
        await phone.announce()
        try await phone.apple.act("cancel")
        phone.kill()
        try await phone.passTheEnd()
        try await phone.launch()
        await phone.wait(60)
        let looks = phone.count(.entitlements)
        await phone.foreground()
        await phone.wait(600)
        XCTAssertEqual(phone.count(.entitlements), looks + 1)
    }

    @MainActor func testAnUpdateFromAnAppleAccountThatStoreKitNeverNamedLeavesWithIt() async throws {
        let phone = Device()
        let first = phone.apple
        try await phone.launch()
        phone.apple = AppleAccount()
        phone.fail(.appTransaction, .entitlements)
        try await phone.launch()
        try await phone.apple.act("buy", product: "pro.monthly")
        await phone.announce()
        (phone.apple, phone.fault) = (first, { _ in nil })
        let app = try await phone.launch()
        XCTAssertFalse(app.hasPro)
    }

    @MainActor func testAListFromBeforeTheSignInDialogGivesTheNextAppleAccountNothing() async throws {
        let (phone, other) = (Device(), AppleAccount())
        try await phone.launch().purchase("pro.monthly")
        phone.apple.signedDownload = try await other.appTransaction()
        phone.fail(.appTransaction, with: .hang)
        let app = try await phone.launch()
        XCTAssert(app.hasPro)
        (phone.apple, phone.fault) = (other, { _ in nil })
        await phone.release()
        XCTAssertFalse(app.hasPro)
        await phone.wait(60)
        let looks = phone.count(.entitlements)
        await phone.wait(600)
        XCTAssertEqual(phone.count(.entitlements), looks)
    }

    @MainActor func testASubscriberWhoGoesBackToTheirOwnAppleAccountDoesNotGetTheOthersCredits() async throws {
        let (phone, other) = (Device(), Device())
        try await other.launch().purchase("credits.500")
        other.kill()
        try await phone.launch().purchase("pro.monthly")
        let payer = phone.apple
        payer.signedDownload = try await other.apple.appTransaction()
        phone.fail(.appTransaction, with: .hang)
        let app = try await phone.launch()
        (phone.apple, phone.fault, payer.signedDownload) = (other.apple, { _ in nil }, nil)
        await phone.release()
        await phone.wait(Timing.patience)
        XCTAssertEqual(app.credits, 500)
        phone.apple = payer
        try await phone.pass(days: 180 / 86_400)
        await phone.foreground()
        XCTAssert(app.hasPro)
        XCTAssertEqual(app.credits, 0)
    }

    @MainActor func testTheRetriesAfterALapseUseUpNoneOfTheNextSubscriptions() async throws {
        let phone = try await pastTheEnd(cancelled: true)
        let app = try await phone.launch(guests: false)
        await phone.wait(60)
        try await app.purchase("pro.monthly")
        phone.fail(.entitlements, .unfinished)
        try await phone.passTheEnd()
        await phone.foreground()
        phone.fault = { _ in nil }
        await phone.wait(600)
        XCTAssert(app.hasPro)
    }

    @MainActor func testASubscriberWhoseRenewalNamesANewGuestKeepsBothIfTheListComesFirst() async throws {
        let first = Device()
        try await first.launch().purchase("credits.500")
        first.kill()
        for fault in [Device.Fault.hang, .fail] {
            let phone = Device()
            try await phone.apple.act("buy", product: "pro.monthly")
            phone.apple.signedDownload = try await first.apple.appTransaction()
            phone.fail(.appTransaction, with: fault)
            let app = try await phone.launch()
            await phone.wait(Timing.patience)
            if case .fail = fault {
                _ = await failure(of: app.restore)
            } else {
                phone.fail(.entitlements)  // the first list after the dialog is empty
                await phone.release()
                phone.fault = { _ in nil }
                await phone.wait(60)
                XCTAssert(app.hasPro)
            }
            await phone.foreground()
            XCTAssert(app.hasPro)
            XCTAssertEqual(app.credits, 500)
        }
    }

    @MainActor func testASaleThatContinuesTheGuestsPurchaseOnTheServerIsTheirsUnderANewName() async throws {
        let phone = Device()
        let app = try await phone.launch()
        try await app.purchase("pro.monthly")
        var lapsed = app.session.saved
        var again = try XCTUnwrap(lapsed.holdings.held.first?.sale)
        (again.id, again.appTransactionID, lapsed.holdings.held) = ("2", "b", [])
        let guest = try XCTUnwrap(lapsed.holdings.guest)
        for isListed in [true, false] {
            var saved = lapsed
            if isListed {
                saved.see(.init(list: [.init(sale: again, isVerified: true)], at: Server.now, identity: .readEarlier))
            } else {
                saved.hear(again, isVerified: true, at: Server.now)
                saved.holdings.meet(guest)
            }
            XCTAssert(saved.holdings.guest == guest && saved.holdings.has(again.originalID))
        }
    }
}
