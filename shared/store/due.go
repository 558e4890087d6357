package store

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"iter"
	"strconv"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"entitled/shared/config"
	"entitled/shared/purchase"
)

// A Lane is one queue in the due index. Each app and each destination has its
// own, so that a backlog in one is never in another's way.
type Lane string

// Checks is the lane of an app's purchases. Test purchases have their own, as
// the sandbox allows only a tenth of the calls.
func Checks(bundleID string, env purchase.Environment) Lane {
	if env == purchase.Production {
		return Lane("check/" + bundleID)
	}
	return Lane("check-test/" + bundleID)
}

// Sends is the lane of a destination's tasks.
func Sends(to config.Destination) Lane { return Lane("send/" + to) }

// Failed is the lane of the tasks that were given up, by the time of that.
const Failed Lane = "failed"

// shards spreads a lane over index partitions. It may be raised, never lowered.
const shards = 4

// dueIn enters the item in a lane, unless the time is 0.
func (it *item) dueIn(lane Lane, at purchase.Millis) *item {
	if at != 0 {
		// The digest makes the index's sort key unique, so that it can be paged by range.
		sum := sha256.Sum256([]byte(it.partition + "\x00" + it.sort))
		it.lane = string(lane) + "/" + strconv.Itoa(int(sum[0])%shards)
		it.due = sortable(at) + "/" + hex.EncodeToString(sum[1:7])
	}
	return it
}

func (it *item) dueAt() purchase.Millis {
	digits, _, _ := strings.Cut(it.due, "/")
	at, _ := strconv.ParseInt(digits, 10, 64) // no entry is 0
	return purchase.Millis(at)
}

// An Entry points to an item that has come due. The index may lag, so whoever
// acts on it reads the item first.
type Entry struct {
	key key
	At  purchase.Millis
}

// TaskEntry returns the entry for the keys in a stream record, if they are a task's.
func TaskEntry(partition, sort string) (Entry, bool) {
	k := key{partition, sort}
	_, _, ok := parseTaskKey(k)
	return Entry{key: k}, ok
}

// NewTasks returns the entries of the tasks that a transaction inserts. The local
// runner's emulator leaves transactions out of its stream, so this stands in.
func NewTasks(writes []types.TransactWriteItem) (entries []Entry) {
	for _, w := range writes {
		if w.Put != nil && w.Put.ConditionExpression == nil {
			k := readItem(w.Put.Item).key
			if e, ok := TaskEntry(k.partition, k.sort); ok {
				entries = append(entries, e)
			}
		}
	}
	return entries
}

// Purchase returns the purchase that an entry of a Checks lane is for.
func (e Entry) Purchase() purchase.Key { return parsePurchasePartition(e.key.partition) }

// Destination returns where a task's entry is to be sent.
func (e Entry) Destination() config.Destination {
	to, _, _ := parseTaskKey(e.key)
	return to
}

// Due yields the entries of a lane that are due at a time, oldest first, each once.
func (s *Store) Due(ctx context.Context, lane Lane, now purchase.Millis) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		var next [shards]func() (*item, error, bool)
		var fronts [shards]*item
		advance := func(shard int) bool {
			it, err, _ := next[shard]()
			if fronts[shard] = it; err != nil {
				yield(Entry{}, err)
			}
			return err == nil
		}
		for shard := range shards {
			sp := span{partition: string(lane) + "/" + strconv.Itoa(shard), from: sortable(0), to: sortable(now) + "/~", index: true, pageSize: 250}
			var stop func()
			next[shard], stop = iter.Pull2(s.query(ctx, sp))
			defer stop() // all shards stay open to the end
			if !advance(shard) {
				return
			}
		}
		given := map[key]bool{}
		for {
			oldest := 0
			for shard, it := range fronts {
				if it != nil && (fronts[oldest] == nil || it.due < fronts[oldest].due) {
					oldest = shard
				}
			}
			it := fronts[oldest]
			if it == nil || !given[it.key] && !yield(Entry{it.key, it.dueAt()}, nil) || !advance(oldest) {
				return
			}
			given[it.key] = true
		}
	}
}
