// Package purchase holds Entitled's rules. It does no I/O and reads no clock.
//
// Every format that Apple uses is turned into [Facts] elsewhere. [Purchase.Merge]
// joins facts into a purchase, and gives the same result in any order and with
// any repetition. [Purchase.Standing] and [Account.Entitlements] compute access
// at a time. A [Head] adds what Entitled itself remembers about a purchase: who
// may claim it, what has been announced, and when to ask Apple next.
//
// The JSON tags in this package are the stored format. Add fields freely, but
// never rename one or change its meaning.
package purchase
