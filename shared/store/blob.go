package store

import (
	"context"
	"errors"
	"slices"

	"entitled/shared/purchase"
)

// partSize leaves room for the keys under DynamoDB's 400 KB.
const partSize = 350 << 10

var errPartMissing = errors.New("part of a stored body is missing")

// putBlob writes data gzipped, in parts, and returns their number. With a time,
// the parts expire.
func (tx *Tx) putBlob(partition, prefix string, data []byte, from purchase.Millis) (parts int) {
	for part := range slices.Chunk(zip(data), partSize) {
		it := &item{key: partKey(partition, prefix, parts), format: format, body: part, zipped: true}
		if from != 0 {
			it.expiring(from)
		}
		tx.put(it)
		parts++
	}
	return parts
}

func (tx *Tx) deleteParts(partition, prefix string, from, to int) {
	for n := from; n < to; n++ {
		tx.delete(partKey(partition, prefix, n))
	}
}

// blob reads what putBlob wrote. If it was replaced in between, the checksum fails.
func (s *Store) blob(ctx context.Context, partition, prefix string, parts int) ([]byte, error) {
	keys := make([]key, parts)
	for n := range keys {
		keys[n] = partKey(partition, prefix, n)
	}
	found, err := s.get(ctx, keys)
	if err != nil {
		return nil, err
	}
	var zipped []byte
	for _, k := range keys {
		if found[k] == nil {
			return nil, unavailable(errPartMissing)
		}
		zipped = append(zipped, found[k].body...)
	}
	data, err := unzip(zipped)
	if err != nil {
		return nil, unavailable(err)
	}
	return data, nil
}
