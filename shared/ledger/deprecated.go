package ledger

import (
	"cmp"

	"entitled/shared/purchase"
)

// evidence lets a released program go on setting Contact.
func (c Change) evidence() purchase.Evidence {
	return cmp.Or(c.Evidence, c.Contact.Evidence())
}
