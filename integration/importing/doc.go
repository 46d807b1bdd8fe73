// Package importing tests `rcctl import` with real processes: a memcached or a
// Redis as the source, and a gateway as the destination.
package importing
