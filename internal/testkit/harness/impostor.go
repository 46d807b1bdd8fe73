package harness

import (
	"bufio"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// Manner is how a server or proxy that CI cannot install differs from memcached.
type Manner struct {
	// Version answers the command of that name.
	Version string
	// Lacks lists the commands that it does not know.
	Lacks []string
	// Binary says that it has the binary protocol.
	Binary bool
	// EarlyMeta says OK for HD, and refuses an ms line without taking its value.
	EarlyMeta bool
	// HangsUp makes a line that it does not know, or that has a control character,
	// its last.
	HangsUp bool
}

var metaCommands = []string{"mg", "ms", "md", "ma", "mn", "me"}

// Manners has what each one's source or manual says of it.
var Manners = map[string]Manner{
	"1.4":        {Version: "1.4.39", Lacks: append([]string{"gat", "gats"}, metaCommands...), Binary: true},
	"1.5.16":     {Version: "1.5.16", Lacks: metaCommands, Binary: true},
	"1.6.6":      {Version: "1.6.6", Binary: true, EarlyMeta: true},
	"mcrouter":   {Version: "41.0.0 mcrouter", Lacks: append([]string{"lru_crawler"}, metaCommands...), HangsUp: true},
	"serverless": {Version: "1.6.22", Lacks: []string{"lru_crawler", "me"}},
}

// Impostor stands before a real memcached, and has it answer in another's manner.
type Impostor struct {
	Addr string

	mu       sync.Mutex
	manner   Manner
	commands []string
}

// StartImpostor starts one before the memcached at behind.
func StartImpostor(t T, manner Manner, behind string) *Impostor {
	t.Helper()
	listener, err := net.Listen("tcp", Addr(t))
	must(t, "starting an impostor", err)
	t.Cleanup(func() { _ = listener.Close() })
	m := &Impostor{Addr: listener.Addr().String(), manner: manner}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go m.serve(client, behind)
		}
	}()
	return m
}

// Commands returns the first word of each line of the text protocol, or "binary"
// for a connection in that one, since the last call.
func (m *Impostor) Commands() (commands []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	commands, m.commands = m.commands, nil
	return commands
}

func (m *Impostor) note(command string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.commands = append(m.commands, command)
}

func (m *Impostor) serve(client net.Conn, behind string) {
	defer client.Close()
	server, err := net.Dial("tcp", behind)
	if err != nil {
		return
	}
	defer server.Close()
	requests := bufio.NewReader(client)
	first, err := requests.Peek(1)
	if err != nil {
		return
	}
	ask, answer := m.ask, m.answer
	if first[0] == 0x80 && m.manner.Binary {
		m.note("binary")
		ask = func(to io.Writer, from *bufio.Reader) { _, _ = io.Copy(to, from) }
		answer = ask
	} else if first[0] == 0x80 {
		return
	}
	go func() {
		ask(server, requests)
		_ = server.Close()
	}()
	answer(client, bufio.NewReader(server))
}

// ask has the real server make each refusal, which keeps the replies in order.
func (m *Impostor) ask(server io.Writer, requests *bufio.Reader) {
	sizeAt := map[string]int{"set": 4, "add": 4, "replace": 4, "append": 4, "prepend": 4, "cas": 4, "ms": 2}
	for {
		line, err := requests.ReadString('\n')
		if err != nil {
			return
		}
		text := strings.TrimRight(line, "\r\n")
		words := strings.Split(text, " ")
		m.note(words[0])
		switch {
		case slices.Contains(m.manner.Lacks, words[0]), m.manner.HangsUp && strings.ContainsFunc(text, func(r rune) bool { return r < ' ' }):
			line, words = "unknown\r\n", nil
		case m.manner.EarlyMeta && words[0] == "ms":
			line, words = "ms key\r\n", nil
		}
		if _, err := io.WriteString(server, line); err != nil || words != nil && copyBlock(server, requests, words, sizeAt) != nil {
			return
		}
	}
}

func (m *Impostor) answer(client io.Writer, replies *bufio.Reader) {
	sizeAt := map[string]int{"VALUE": 3, "VA": 1}
	for {
		line, err := replies.ReadString('\n')
		if err != nil {
			return
		}
		words := strings.Split(strings.TrimRight(line, "\r\n"), " ")
		switch {
		case words[0] == "VERSION":
			line = "VERSION " + m.manner.Version + "\r\n"
		case words[0] == "STAT" && words[1] == "version":
			line = "STAT version " + m.manner.Version + "\r\n"
		case words[0] == "HD" && m.manner.EarlyMeta:
			line = "OK" + line[2:]
		case words[0] == "ERROR" && m.manner.HangsUp:
			_, _ = io.WriteString(client, "CLIENT_ERROR malformed request\r\n")
			return
		}
		if _, err := io.WriteString(client, line); err != nil || copyBlock(client, replies, words, sizeAt) != nil {
			return
		}
	}
}

// copyBlock passes on the value that follows a line, if its first word has one.
func copyBlock(to io.Writer, from io.Reader, words []string, sizeAt map[string]int) error {
	at := sizeAt[words[0]]
	if at == 0 || at >= len(words) {
		return nil
	}
	size, err := strconv.ParseInt(words[at], 10, 64)
	if err == nil {
		_, err = io.CopyN(to, from, size+2)
	}
	return err
}
