// Package digits writes the numbers that frame each request and reply.
package digits

import "strconv"

// Append is strconv.AppendUint in decimal. Most lengths, flags and expiries are short,
// and need no scratch space and no copy like this.
func Append(dst []byte, n uint64) []byte {
	if n >= 10000 {
		return strconv.AppendUint(dst, n, 10)
	}
	high, low := byte(uint32(n)/100), byte(uint32(n)%100)
	switch {
	case n < 10:
		return append(dst, '0'+low)
	case n < 100:
		return append(dst, '0'+low/10, '0'+low%10)
	case n < 1000:
		return append(dst, '0'+high, '0'+low/10, '0'+low%10)
	}
	return append(dst, '0'+high/10, '0'+high%10, '0'+low/10, '0'+low%10)
}
