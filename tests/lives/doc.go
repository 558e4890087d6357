// Package lives tests the rules of package purchase against the simulated App
// Store, over many random lives of a customer. It uses no HTTP and no table.
package lives
