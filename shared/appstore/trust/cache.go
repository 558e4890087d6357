package trust

import "sync"

// cacheSize is ample: all apps share Apple's chain, which changes every two years.
const cacheSize = 32

// A Cache is a bounded map of things known about verified chains. The zero
// Cache is empty and safe for concurrent use.
type Cache[V any] struct {
	mu      sync.RWMutex
	entries map[string]V
}

// Get returns the value under key.
func (c *Cache[V]) Get(key string) (V, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	v, ok := c.entries[key]
	return v, ok
}

// Add stores v unless key has a value, and returns the value that it has now.
// A full cache drops an arbitrary entry.
func (c *Cache[V]) Add(key string, v V) V {
	c.mu.Lock()
	defer c.mu.Unlock()
	if held, ok := c.entries[key]; ok {
		return held
	}
	if c.entries == nil {
		c.entries = map[string]V{}
	}
	for old := range c.entries {
		if len(c.entries) < cacheSize {
			break
		}
		delete(c.entries, old)
	}
	c.entries[key] = v
	return v
}
