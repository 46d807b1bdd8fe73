package topology

import "bytes"

// Slots is the number of hash slots.
const Slots = 16384

// crcTables[n] holds the CRC-16/XMODEM of each byte followed by n zeros. With
// them a step takes four bytes, whose look-ups do not wait for one another.
var crcTables = func() (tables [4][256]uint16) {
	const polynomial = 0x1021
	for i := range uint16(256) {
		crc := i << 8
		for n := range tables {
			for range 8 {
				crc = crc<<1 ^ (crc>>15)*polynomial
			}
			tables[n][i] = crc
		}
	}
	return tables
}()

// SlotOf returns the hash slot of key. If there is text between its first {
// and the next }, only that counts.
func SlotOf(key []byte) uint16 {
	if open := bytes.IndexByte(key, '{'); open >= 0 {
		if n := bytes.IndexByte(key[open+1:], '}'); n > 0 {
			key = key[open+1 : open+1+n]
		}
	}
	var crc uint16
	t := &crcTables
	for ; len(key) >= 4; key = key[4:] {
		crc = t[3][byte(crc>>8)^key[0]] ^ t[2][byte(crc)^key[1]] ^ t[1][key[2]] ^ t[0][key[3]]
	}
	for _, c := range key {
		crc = crc<<8 ^ t[0][byte(crc>>8)^c]
	}
	return crc % Slots
}
