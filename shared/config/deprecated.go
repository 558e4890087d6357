package config

import "entitled/shared/purchase"

// Watches reports whether a purchase is worth asking Apple about unprompted.
//
// Deprecated: use [App.Policy].
func (a *App) Watches(p purchase.Purchase, now purchase.Millis) bool {
	return a.Policy("").Watches(p, now)
}

// Audits reports whether a purchase is rechecked every day.
//
// Deprecated: use [App.Policy].
func (a *App) Audits(p purchase.Purchase, now purchase.Millis) bool {
	return a.Daily() && a.Policy("").Watches(p, now)
}
