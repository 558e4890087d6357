package rig

import (
	"slices"
	"strings"
)

// A mirror is the table as the writes that passed have left it. Billing needs an
// item's size before a write, which the emulator does not report.
type mirror struct {
	items      map[string]Item
	partitions map[string]map[string]bool // ids, by the attribute's name and value
	reads      map[string]int             // how many batch reads have returned each item
}

func newMirror() mirror {
	return mirror{map[string]Item{}, map[string]map[string]bool{}, map[string]int{}}
}

// set replaces an item. Nil deletes it.
func (m mirror) set(id string, it Item) {
	for _, hash := range []string{"pk", "lane"} {
		delete(m.partitions[hash+m.items[id].Text(hash)], id)
		if partition := hash + it.Text(hash); partition != hash {
			if m.partitions[partition] == nil {
				m.partitions[partition] = map[string]bool{}
			}
			m.partitions[partition][id] = true
		}
	}
	if m.items[id] = it; it == nil {
		delete(m.items, id)
	}
}

// query answers the one form of Query that the store makes: a partition and a range.
func (m mirror) query(r request) (out response) {
	hash, sort, values := "pk", "sk", r.ExpressionAttributeValues
	if r.IndexName != "" {
		hash, sort = "lane", "due"
	}
	for id := range m.partitions[hash+values.Text(":0")] {
		if at := m.items[id].Text(sort); at >= values.Text(":1") && at <= values.Text(":2") {
			out.Items = append(out.Items, m.items[id])
		}
	}
	slices.SortFunc(out.Items, func(a, b Item) int { return strings.Compare(a.Text(sort), b.Text(sort)) })
	if !r.ScanIndexForward {
		slices.Reverse(out.Items)
	}
	if r.Limit > 0 && len(out.Items) >= r.Limit {
		out.Items, out.LastEvaluatedKey = out.Items[:r.Limit], out.Items[r.Limit-1].only("pk", "sk")
	}
	return out
}
