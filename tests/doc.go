// Package tests holds the tests that go through the real handlers, SDK clients
// and store. A comment that starts with "Field case" marks a mistake that a real
// App Store server has made.
package tests
