import Foundation

/// Who StoreKit has said is at the device, and what they have. It is saved, because StoreKit can
/// take minutes to say it again, or come back empty.
struct Holdings: Codable, Equatable {
    struct Held: Codable, Equatable {
        var sale: Sale
        /// StoreKit's verdict, which includes a check of the device.
        var isVerified: Bool
        /// When it came by itself, and not in a list.
        var heardAt: Date?
        /// Set if it came by itself, names another guest, and continues nothing of the known one's. It may be from an
        /// Apple Account that was here while StoreKit named none. A list that shows its purchase clears this.
        var isStray: Bool?

        var owned: Held { Held(sale: sale, isVerified: isVerified, heardAt: heardAt) }
    }

    /// The `Caller.key` of the Apple Account's guest.
    var guest: String?
    /// It has no consumables.
    var held: [Held] = []
    /// Since when StoreKit has listed nothing, although something is held.
    var emptySince: Date?

    /// How long an empty list is taken for StoreKit's fault.
    static let doubt: TimeInterval = 3 * 86_400
    /// How long the list may lag behind a purchase.
    static let lag: TimeInterval = 600

    func has(_ originalID: String) -> Bool { held.contains { $0.sale.originalID == originalID && $0.sale.revokedAt == nil } }

    /// Takes the guest of an app transaction.
    mutating func meet(_ named: String) {
        guard named != guest else { return held.removeAll { $0.isStray == true } }
        let wasKnown = guest != nil
        let theirs = held.filter { $0.sale.guest.map { $0 == named } ?? !wasKnown }
        self = Holdings(guest: named, held: theirs.map(\.owned))
    }

    /// Takes one transaction: an update, an unfinished one, or a purchase's result.
    mutating func hear(_ sale: Sale, isVerified: Bool, isStray: Bool, at now: Date) {
        guard !sale.isConsumable else { return }
        // The list is empty after a lapse on 1 May. That uses up none of the doubt of a subscription from the 2nd.
        if sale.runs(at: now) && !held.contains(where: { $0.sale.id == sale.id }) { emptySince = nil }
        held.removeAll { $0.sale.id == sale.id }
        held.append(Held(sale: sale, isVerified: isVerified, heardAt: now, isStray: isStray ? true : nil))
    }

    /// StoreKit's list of current entitlements.
    struct Sighting {
        enum Identity { case justRead, readEarlier, unread }

        var list: [Held]
        /// When it was asked for.
        var at: Date
        /// When the app transaction was read, if it was.
        var identity = Identity.unread
        /// The ids of the transactions that came while the list was on its way.
        var heardSince: Set<String> = []
    }

    /// `continues` says whether the list has a purchase that is known to be of the guest's Apple Account.
    mutating func see(_ sighting: Sighting, isInGrace: Bool, continues: Bool) {
        let (list, now, identity) = (sighting.list, sighting.at, sighting.identity)
        let hadAccess = isInGrace || held.contains { $0.sale.runs(at: now) }
        // An empty list is doubted also if all has expired, since the clock may be what is wrong.
        if list.isEmpty && (hadAccess || held.contains(where: \.sale.stands)) {
            let since = min(emptySince ?? now, now)
            emptySince = since
            if now < since + Self.doubt { return }
        }
        // The app transaction is read once a launch at most, and can fail, so the list too must show
        // a change of Apple Account. A renewal can name a new guest, but continues a purchase.
        let named = Set(list.compactMap(\.sale.guest))
        let namesAnother = !named.isEmpty && guest.map(named.contains) == false
        let isAnother = !continues && (namesAnother && identity != .justRead || named.isEmpty && hadAccess && identity == .unread)

        // A list can lag behind what came by itself, or still show the period before it.
        let newer = held.filter { old in
            let listed = list.map(\.sale).filter { $0.originalID == old.sale.originalID }
            if old.sale.runs(at: now) && !listed.isEmpty && listed.allSatisfy(old.sale.follows) { return true }
            let isRecent = old.heardAt.map { abs(now.timeIntervalSince($0)) < Self.lag } == true
            let isAnothers = listed.isEmpty && !named.isEmpty && old.sale.guest.map(named.contains) == false
            return sighting.heardSince.contains(old.sale.id) || isRecent && !isAnothers
        }
        let rest = list.filter { listed in !newer.contains { $0.sale.id == listed.sale.id } }
        let kept = newer.map { old in list.contains { $0.sale.originalID == old.sale.originalID } ? old.owned : old }
        self = Holdings(guest: isAnother ? nil : guest, held: kept + rest)
    }
}
