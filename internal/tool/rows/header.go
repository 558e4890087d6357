package rows

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// A column is a field that import uses.
type column int

const (
	ignored column = iota
	userID
	transactionID
	originalID
	signedTransaction
	receipt
	bundleID
	environment
	owned
	updatedAt

	// Only RevenueCat's export has these read.
	firstUser
	lastAlias
	originalStoreID
	store
	sandbox
	product
	entitlements
	effectiveEnd
	startTime

	// These only tell what kind of file it is. A header holds neither.
	storeID      // RevenueCat's name for transactionID
	currencyOnly // any that the In-App Currency feed has, and the Transactions feed has not

	columns
)

var columnNames = map[string]column{
	"userid": userID, "user": userID, "appuserid": userID,
	"transactionid": transactionID, "storetransactionid": storeID,
	"originaltransactionid": originalID, "originalstoretransactionid": originalStoreID,
	"signedtransaction": signedTransaction, "signedtransactioninfo": signedTransaction, "jws": signedTransaction,
	"receipt": receipt, "receiptdata": receipt, "latestreceipt": receipt,
	"bundleid": bundleID, "environment": environment, "owned": owned, "updatedat": updatedAt,

	"rcoriginalappuserid": firstUser, "rclastseenappuseridalias": lastAlias, "store": store, "issandbox": sandbox, "productidentifier": product,
	"entitlementidentifiers": entitlements, "effectiveendtime": effectiveEnd, "starttime": startTime,

	"transactiontype": currencyOnly, "currencycode": currencyOnly, "adjustmentamount": currencyOnly, "updatedbalance": currencyOnly,
	"eventtimestamp": currencyOnly, "idempotencykey": currencyOnly, "refundtype": currencyOnly,
	"refundamountusd": currencyOnly, "refundamountinpurchasedcurrency": currencyOnly,
}

// columnOf ignores case, spaces and punctuation.
func columnOf(name string) column {
	if len(name) >= 100 {
		return ignored
	}
	return columnNames[strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)]
}

// A source is the kind of a file.
type source int

const (
	ownFile source = iota
	transactionsFeed
	currencyFeed
)

var errCurrencyFeed = errors.New("this is RevenueCat's In-App Currency feed (the folder virtual_currency), which has no subscriptions; " +
	"in RevenueCat, enable the Transactions feed, and import only its files")

// A header is what the names of a CSV file's columns say, or the keys of one JSON line.
type header struct {
	source  source
	columns []column
}

func headerOf(names []string) header {
	named := header{columns: make([]column, len(names))}
	for i, name := range names {
		named.columns[i] = columnOf(name)
	}
	named.source = named.guessSource()

	h := header{named.source, slices.Clone(named.columns)}
	for i, c := range named.columns {
		switch {
		case c == storeID:
			h.columns[i] = transactionID
		case c == currencyOnly, c >= firstUser && h.source == ownFile, h.isHint(c) && named.count(c) > 1:
			h.columns[i] = ignored
		}
	}
	return h
}

// guessSource cannot count on any one column, as RevenueCat lets its user choose them.
func (h header) guessSource() source {
	ownNames := h.has(transactionID, originalID, signedTransaction, receipt, bundleID, environment, owned)
	// Any billing table may have the currency feed's names, so together they count as one.
	theirNames := h.has(originalStoreID) || h.count(storeID, store, sandbox, product, entitlements, effectiveEnd)+min(h.count(currencyOnly), 1) > 1
	switch {
	case h.has(userID): // if someone has added it to an export, it decides
		return ownFile
	case !h.has(firstUser, lastAlias) && (ownNames || !theirNames):
		return ownFile
	case h.has(currencyOnly) && !h.has(originalStoreID, originalID, entitlements, effectiveEnd, startTime):
		return currencyFeed
	}
	return transactionsFeed
}

func (h header) count(oneOf ...column) (n int) {
	for _, c := range h.columns {
		if slices.Contains(oneOf, c) {
			n++
		}
	}
	return n
}

func (h header) has(oneOf ...column) bool { return h.count(oneOf...) > 0 }

// isHint reports whether a column is read only if it is plain to read, and is never a fault.
func (h header) isHint(c column) bool {
	return c == startTime || c == updatedAt && h.source == ownFile
}

// known counts the columns that suggest that a line is meant as the header.
func (h header) known() int { return len(h.columns) - h.count(ignored, updatedAt) }

// missing says which columns every row needs and the header lacks, or is "".
func (h header) missing() string {
	switch {
	case h.source != ownFile:
		return h.missingInExport()
	case !h.has(userID):
		return "the column userId"
	case !h.has(transactionID, originalID, signedTransaction, receipt):
		return "one of the columns transactionId, signedTransaction and receipt"
	}
	return ""
}

// missingInExport names all at once, as each new export may take a day to come.
func (h header) missingInExport() string {
	var names []string
	if !h.has(firstUser, lastAlias) {
		names = append(names, exportNames[firstUser], exportNames[lastAlias])
	}
	if !h.has(store) {
		names = append(names, exportNames[store])
	}
	if !h.has(originalStoreID, originalID, transactionID) {
		names = append(names, exportNames[originalStoreID], exportNames[transactionID])
	}
	switch last := len(names) - 1; last {
	case -1:
		return ""
	case 0:
		return "the column " + names[0] + "; " + addInRevenueCat("it")
	default:
		return "the columns " + strings.Join(names[:last], ", ") + " and " + names[last] + "; " + addInRevenueCat("them")
	}
}

// exportNames are as RevenueCat's dashboard spells them.
var exportNames = map[column]string{
	firstUser: "rc_original_app_user_id", lastAlias: "rc_last_seen_app_user_id_alias", store: "store",
	transactionID: "store_transaction_id", originalStoreID: "original_store_transaction_id",
	entitlements: "entitlement_identifiers", effectiveEnd: "effective_end_time", updatedAt: "updated_at",
}

// addInRevenueCat asks for all transactions, as RevenueCat does not rewrite what it has delivered.
func addInRevenueCat(what string) string {
	return "in RevenueCat, add " + what + " to the export's columns, and import a new export of all transactions instead"
}

// absences has, for each of exportNames, the error of an export that lacks that column.
var absences = func() (errs [columns]error) {
	for c, name := range exportNames {
		what := "it"
		if c == updatedAt || c == effectiveEnd { // these came with versions 4 and 3
			what = "it (an old export needs the latest version for that)"
		}
		errs[c] = fmt.Errorf("the export has no %s column; %s", name, addInRevenueCat(what))
	}
	return errs
}()

// lacks says what to do if RevenueCat's export lacks a column, and is nil if it has it.
func (h header) lacks(c column) error {
	if h.has(c) {
		return nil
	}
	return absences[c]
}
