package purchase

import "cmp"

// A Source is a kind of statement by Apple. A greater one says more.
type Source uint8

// The sources, poorest first.
const (
	DeviceReceipt Source = iota + 1 // an app receipt, or verifyReceipt's echo of one
	ServerReceipt                   // verifyReceipt's other rows, and V1 notifications
	Signed                          // a JWS
)

// A Stamp says when and how Apple stated something. The zero Stamp means that
// no source has spoken.
type Stamp struct {
	At Millis `json:"at,omitempty"`
	By Source `json:"by,omitempty"`
}

// Stated is a value that can change, with the stamp of its newest statement.
type Stated[T any] struct {
	Value T `json:"is,omitzero"`
	Stamp
}

// State stamps a value.
func State[T any](value T, stamp Stamp) Stated[T] {
	return Stated[T]{Value: value, Stamp: stamp}
}

// newest picks between two statements by time, then source, then value. The
// order is total, which is what makes merging independent of arrival.
func newest[T any](a, b Stated[T], compare func(T, T) int) Stated[T] {
	return pick(a, b, cmp.Or(cmp.Compare(a.At, b.At), cmp.Compare(a.By, b.By), compare(a.Value, b.Value)))
}

func pick[T any](a, b T, order int) T {
	if order < 0 {
		return b
	}
	return a
}

func compareBool(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	}
	return -1
}

// compareOptional puts an absent number before every present one.
func compareOptional(a, b *int64) int {
	if a == nil || b == nil {
		return compareBool(a != nil, b != nil)
	}
	return cmp.Compare(*a, *b)
}
