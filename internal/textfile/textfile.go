// Package textfile reads text as editors and shells save it, so that a file
// from Windows means the same as a clean one.
package textfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"

	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxSize bounds what is read, since the path may name an endless device.
const maxSize = 1 << 20

// Read returns the text of r in UTF-8, with no byte-order mark and with "\n"
// ending each line. It takes UTF-8, and UTF-16 with a mark.
func Read(r io.Reader) (string, error) {
	data, err := io.ReadAll(io.LimitReader(transform.NewReader(r, utf.BOMOverride(transform.Nop)), maxSize+1))
	if err != nil {
		return "", err
	}
	if len(data) > maxSize {
		return "", errors.New("it is larger than 1 MiB")
	}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data))
	if at := strings.IndexAny(text, "\x00\ufffd"); at >= 0 { // Bytes that are no UTF-8 count as U+FFFD.
		return "", fmt.Errorf("line %d is not UTF-8 text; save it as UTF-8", strings.Count(text[:at], "\n")+1)
	}
	return text, nil
}

// ReadFile is Read of the file at path.
func ReadFile(path string) (string, error) { return fromFile(path, Read) }

// ReadSecret returns the one line of r, without the white space around it. Its
// errors never quote the input.
func ReadSecret(r io.Reader) (string, error) {
	text, err := Read(r)
	if err != nil {
		return "", err
	}
	secret := strings.TrimSpace(text)
	switch {
	case secret == "":
		return "", errors.New("it is empty")
	case strings.Contains(secret, "\n"):
		return "", errors.New("it has more than one line")
	case strings.ContainsFunc(secret, unicode.IsControl):
		return "", errors.New("it has a control character")
	}
	return secret, nil
}

// ReadSecretFile is ReadSecret of the file at path.
func ReadSecretFile(path string) (string, error) { return fromFile(path, ReadSecret) }

// Secret reads the file at path, which a flag gave, or else the value of a variable.
// Its errors name the one that it read. Without either it returns "".
func Secret(flag, path, variable, value string) (secret string, err error) {
	source := flag
	if path != "" {
		secret, err = ReadSecretFile(path)
	} else if source = variable; value != "" {
		secret, err = ReadSecret(strings.NewReader(value))
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", source, err)
	}
	return secret, nil
}

func fromFile(path string, read func(io.Reader) (string, error)) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	text, err := read(f)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}
