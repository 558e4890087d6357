package trust

import (
	"strconv"
	"testing"
)

func TestTheCacheIsBounded(t *testing.T) {
	var c Cache[int]
	for n := range 1000 {
		c.Add(strconv.Itoa(n), n)
	}
	if last, _ := c.Get("999"); last != 999 || len(c.entries) != cacheSize {
		t.Errorf("%d entries, and the last is %d", len(c.entries), last)
	}
}
