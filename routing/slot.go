package routing

import "bytes"

const slotCount = 16384

// crcTable holds the CRC-16/XMODEM of each byte.
var crcTable = func() (table [256]uint16) {
	const polynomial = 0x1021
	for i := range uint16(256) {
		crc := i << 8
		for range 8 {
			crc = crc<<1 ^ (crc>>15)*polynomial
		}
		table[i] = crc
	}
	return table
}()

// slotOf returns the hash slot of key. If there is text between its first {
// and the next }, only that counts.
func slotOf(key []byte) uint16 {
	if open := bytes.IndexByte(key, '{'); open >= 0 {
		if n := bytes.IndexByte(key[open+1:], '}'); n > 0 {
			key = key[open+1 : open+1+n]
		}
	}
	var crc uint16
	for _, c := range key {
		crc = crc<<8 ^ crcTable[byte(crc>>8)^c]
	}
	return crc % slotCount
}
