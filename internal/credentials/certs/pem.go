package certs

import (
	"bytes"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
)

// maxSize bounds what is read, since the path may name an endless device.
const maxSize = 8 << 20

var (
	comment = regexp.MustCompile(`(?m)^[ \t]*(#|;|//[ \t-]).*`)
	marker  = regexp.MustCompile(`-{5}(BEGIN|END) *([A-Z0-9 ]+)-{5}`)
	// A file that went through JSON or a variable has its line ends spelled out.
	blanks = regexp.MustCompile(`\s|\\[rn]`)
)

// block is one item of a PEM file.
type block struct {
	kind      string
	der       []byte
	encrypted bool
}

// readBlocks returns the blocks of the file at path, or else its contents if it
// is DER.
func readBlocks(path string) (blocks []block, der []byte, err error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxSize+1))
	switch {
	case err != nil:
		return nil, nil, err
	case len(data) > maxSize:
		return nil, nil, fmt.Errorf("%s is larger than 8 MiB", path)
	}
	if blocks, err = split(ascii(data)); err != nil {
		return nil, nil, fmt.Errorf("%s: %w", path, err)
	}
	if len(blocks) == 0 && bytes.HasPrefix(data, []byte{0x30}) {
		return nil, data, nil
	}
	return blocks, nil, nil
}

// ascii keeps only what PEM is written in. That takes off every byte-order mark
// and turns UTF-16 and UTF-32 into ASCII, even in a bundle that was joined from
// files of several encodings.
func ascii(data []byte) string {
	kept := slices.DeleteFunc(slices.Clone(data), func(b byte) bool { return b == 0 || b > '~' })
	return strings.ReplaceAll(string(kept), "\r", "\n")
}

// split is stricter than pem.Decode, which passes over a block that it cannot
// read, and cares less where the lines end.
func split(text string) ([]block, error) {
	text = comment.ReplaceAllString(text, "")
	var blocks []block
	for pair := range slices.Chunk(marker.FindAllStringSubmatchIndex(text, -1), 2) {
		begin, end := pair[0], pair[len(pair)-1]
		b := block{kind: text[begin[4]:begin[5]]}
		place := fmt.Sprintf("block %d (%s)", len(blocks)+1, b.kind)
		if text[begin[2]:begin[3]] != "BEGIN" || text[end[2]:end[3]] != "END" {
			return nil, fmt.Errorf("%s lacks its BEGIN or END line; copy it again", place)
		}
		body := text[begin[1]:end[0]]
		b.encrypted = strings.Contains(b.kind, "ENCRYPTED") || strings.Contains(body, "4,ENCRYPTED")
		var err error
		if b.der, err = base64.StdEncoding.DecodeString(blanks.ReplaceAllString(body, "")); err != nil && !b.encrypted {
			return nil, fmt.Errorf("%s is damaged; copy it again", place)
		}
		blocks = append(blocks, b)
	}
	return blocks, nil
}

// readCertificates returns at least one certificate. It also says why it left
// out any that is whole but of no use to Go.
func readCertificates(path string) (found []*x509.Certificate, unusable []error, err error) {
	blocks, der, err := readBlocks(path)
	if err != nil {
		return nil, nil, err
	}
	if der != nil {
		if found, err = x509.ParseCertificates(der); err != nil {
			return nil, nil, fmt.Errorf("%[1]s holds no PEM certificate. If it is PKCS #12, convert it: openssl pkcs12 -in %[1]s -nokeys -out cert.pem", path)
		}
	}
	for i, b := range blocks {
		var cause error
		switch b.kind {
		case "CERTIFICATE", "X509 CERTIFICATE":
			if rest, err := asn1.Unmarshal(b.der, new(asn1.RawValue)); err != nil || len(rest) > 0 {
				return nil, nil, fmt.Errorf("%s: block %d (%s) is damaged; copy it again", path, i+1, b.kind)
			}
			var c *x509.Certificate
			if c, cause = x509.ParseCertificate(b.der); cause == nil {
				found = append(found, c)
			}
		case "TRUSTED CERTIFICATE":
			cause = errors.New("it carries OpenSSL's trust settings; take them off with openssl x509")
		case "PKCS7":
			cause = errors.New("it is PKCS #7; convert it with openssl pkcs7 -print_certs")
		}
		if cause != nil {
			unusable = append(unusable, fmt.Errorf("%s: block %d: %w", path, i+1, cause))
		}
	}
	switch {
	case len(found) > 0:
		return found, unusable, nil
	case len(unusable) > 0:
		return nil, nil, unusable[0]
	}
	return nil, nil, fmt.Errorf("%s holds no PEM certificate", path)
}

// readKey returns the file's first private key, in clean PEM.
func readKey(path string) ([]byte, error) {
	blocks, der, err := readBlocks(path)
	if err != nil {
		return nil, err
	}
	if der != nil {
		return nil, fmt.Errorf("%[1]s is binary, and not PEM. Convert a DER key: openssl pkey -inform DER -in %[1]s -out key.pem; "+
			"or a PKCS #12 file: openssl pkcs12 -in %[1]s -nocerts -nodes -out key.pem", path)
	}
	for _, b := range blocks {
		switch {
		case !strings.HasSuffix(b.kind, "PRIVATE KEY"):
		case b.encrypted:
			return nil, fmt.Errorf("%[1]s is encrypted. Make a copy without the passphrase: openssl pkey -in %[1]s -out key.pem", path)
		case b.kind == "OPENSSH PRIVATE KEY":
			return nil, fmt.Errorf("%s is an SSH key. Name the key that the certificate was made for", path)
		default:
			return pem.EncodeToMemory(&pem.Block{Type: b.kind, Bytes: b.der}), nil
		}
	}
	return nil, fmt.Errorf("%s holds no PEM private key", path)
}
