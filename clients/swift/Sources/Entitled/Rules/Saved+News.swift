import Foundation

/// How each piece of news changes what is saved.
extension Saved {
    /// Takes the server's answer to a caller, or with nil, about one proof.
    mutating func hear(_ answer: Answer, as caller: String?) {
        for purchase in answer.state.purchases {
            let id = purchase.originalTransactionId
            if purchase.status == "revoked" { void(purchase.sale) }
            // No older answer may show it with another owner, or bring it back from a refund.
            if caller != nil || !purchase.isRunning { remove(id, from: Array(users.keys)) }
            if holdings.has(id) || deviceAnswers[id] != nil { deviceAnswers[id] = answer.state.part(of: purchase) }
            guard let caller else { continue }
            refusals.removeAll { $0.caller == caller && $0.sale.originalID == id }
            if holdings.held.allSatisfy({ $0.sale.originalID != id || purchase.accounts(for: $0.sale) }) { buyers[id] = nil }
        }
        guard let caller else { return }
        // It may have been erased on the server, and is then theirs again for the asking.
        if users[caller]?.state.hasDownload == true && !answer.state.hasDownload { users[caller]?.sentDownload = nil }
        users[caller, default: User()].state = answer.state
    }

    /// Takes the server's word that a sale gives nothing. Only the server's own answers unlock it after that.
    mutating func void(_ sale: Sale) {
        guard !sale.isConsumable, let date = sale.purchasedAt else { return }
        voided[sale.originalID] = max(date, voided[sale.originalID] ?? date)
    }

    /// Takes the server's word that another user owns a sale.
    mutating func refuse(_ sale: Sale, to caller: String) {
        let id = sale.originalID
        // A guest's purchase would have gone to the caller.
        remove(id, from: [caller, holdings.guest].compactMap { $0 })
        if buyers[id] == caller || buyers[id] == Self.signedOut { buyers[id] = nil }
        guard !refusals.contains(Refusal(caller: caller, sale: sale)) else { return }
        refusals.append(Refusal(caller: caller, sale: sale))
    }

    private mutating func remove(_ originalID: String, from callers: [String]) {
        for caller in callers { users[caller]?.state.remove(originalID, products: products) }
    }

    /// Whether the device or the server has a purchase as the known guest's, whichever guest its sales name.
    private func isOwn(_ originalID: String) -> Bool {
        holdings.held.contains { $0.sale.originalID == originalID && $0.isStray != true }
            || holdings.guest.flatMap { users[$0]?.state.purchase(originalID) } != nil
    }

    /// Whether a sale names another guest, and continues nothing of the known one's.
    private func isStray(_ sale: Sale) -> Bool {
        holdings.guest != nil && sale.guest != nil && sale.guest != holdings.guest && !isOwn(sale.originalID)
    }

    /// Takes a transaction that came by itself, and not in a list.
    mutating func hear(_ sale: Sale, isVerified: Bool, at now: Date) {
        holdings.hear(sale, isVerified: isVerified, isStray: isStray(sale), at: now)
    }

    /// Takes the result of a purchase in this app. It shows which Apple Account is there now.
    mutating func hear(bought sale: Sale, by account: String?, isOld: Bool) {
        if isStray(sale) { (holdings, download) = (Holdings(held: holdings.held.filter { $0.sale.guest == sale.guest }), nil) }
        // StoreKit also returns a running subscription, which may be someone else's.
        let isOwned = users.values.contains { $0.state.purchase(sale.originalID)?.accounts(for: sale) == true }
        guard !isOld && !isOwned else { return }
        if sale.isConsumable {
            senders[sale.id] = senders[sale.id] ?? account
        } else {
            buyers[sale.originalID] = account ?? Self.signedOut
        }
    }

    /// Takes the download of the Apple Account that is at the device.
    mutating func meet(_ named: Download) { if download?.key != named.key { download = nil } }

    /// Takes the products. Without the setting that gave it, a download gives nothing.
    mutating func hear(_ listed: Products) {
        products = listed
        if listed.paidDownloads == nil { download = nil }
    }

    /// Takes StoreKit's list, and forgets what no longer matters.
    mutating func see(_ sighting: Holdings.Sighting) {
        let now = sighting.at
        let isInGrace = deviceAnswers.values.flatMap(\.purchases).contains {
            $0.status == "grace_period" && now < $0.end ?? .distantPast && holdings.has($0.originalTransactionId)
        }
        let guest = holdings.guest
        holdings.see(sighting, isInGrace: isInGrace, continues: sighting.list.contains { isOwn($0.sale.originalID) })
        if holdings.guest != guest { download = nil }
        deviceAnswers = deviceAnswers.filter { holdings.has($0.key) }
        refusals.removeAll { !$0.sale.runs(at: now) && !holdings.has($0.sale.originalID) }
    }

    mutating func noteCredited(_ sale: Sale) { credited = credited.suffix(199) + [sale.key] }

    /// The server read its clock between `sent` and `received`, so a device's clock that agrees with that is right.
    mutating func setClock(to asOf: Date, sent: Date, received: Date) {
        clockOffset = asOf.timeIntervalSince(max(sent, min(asOf, received)))
    }

    /// Forgets a user who has signed out, but not which of the device's purchases are theirs.
    mutating func signOut(_ account: String) {
        guard let user = users[account] else { return }
        for sale in holdings.held.map(\.sale) where buyers[sale.originalID] == nil {
            let hasTheirToken =
                sale.accountToken != nil && sale.accountToken == user.accountToken && !isRefused(sale, to: account)
            if hasTheirToken || user.state.purchase(sale.originalID) != nil { buyers[sale.originalID] = account }
        }
        users[account] = nil
    }

    mutating func erase(_ caller: String) {
        users[caller] = nil
        senders = senders.filter { $0.value != caller }
        buyers = buyers.filter { $0.value != caller }
        refusals.removeAll { $0.caller == caller }
        for index in spenders.indices where spenders[index].caller == caller { spenders[index].caller = nil }
    }
}
