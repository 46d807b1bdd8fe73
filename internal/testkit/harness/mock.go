package harness

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

// Quirks are the ways in which some server differs from the Redis on this machine.
type Quirks struct {
	// Refuses gives the error line for a command, such as "CONFIG".
	Refuses map[string]string
	// ScriptsRefuse does the same for the commands that a script calls.
	ScriptsRefuse map[string]string
	// TransactionsRefuse does the same for the commands after MULTI.
	TransactionsRefuse map[string]string
	// LikeKvrocks words WRONGTYPE and INFO as Kvrocks does, has a script's GETRANGE give
	// nil for no bytes, and lets SET NX overwrite a key of another type.
	LikeKvrocks bool
	// NumbersAsText sends the numbers in the list that a script returns as strings, as
	// Dragonfly does with those that are floats to its Lua.
	NumbersAsText bool
	// IntegerTime makes TIME answer with integers.
	IntegerTime bool
	// WrapsScriptErrors words the errors of a script's commands as Redis 6.2 does.
	WrapsScriptErrors bool
}

// Mock is a name in front of a real Redis, which answers with some Quirks.
type Mock struct {
	Addr string

	quirks  Quirks
	server  atomic.Pointer[Redis]
	offset  atomic.Int64 // of its clock, in microseconds
	scripts sync.Map     // the hashes of the changed scripts, by those of the originals
}

// StartMock starts a Mock.
func StartMock(t T, server *Redis, quirks Quirks) *Mock {
	t.Helper()
	m := &Mock{Addr: Addr(t), quirks: quirks}
	m.Point(server)
	listener, err := net.Listen("tcp", m.Addr)
	must(t, "starting a mock", err)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	t.Cleanup(func() {
		cancel()
		_ = listener.Close()
		running.Wait()
	})
	running.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			running.Go(func() { m.serve(ctx, client) })
		}
	})
	return m
}

// URL is the mock's value for --redis.
func (m *Mock) URL() string { return "redis://" + m.Addr }

// Point sends new connections to server and leaves the open ones where they
// are, as a change of a DNS name does.
func (m *Mock) Point(server *Redis) { m.server.Store(server) }

// StepClock moves the time that TIME tells, to clients and to scripts.
func (m *Mock) StepClock(by time.Duration) {
	m.offset.Add(by.Microseconds())
	m.scripts.Clear() // They hold the old offset.
}

func (m *Mock) serve(ctx context.Context, client net.Conn) {
	defer client.Close()
	server, err := net.Dial("tcp", m.server.Load().Addr)
	if err != nil {
		return
	}
	hangUp := func() { _, _ = client.Close(), server.Close() }
	defer context.AfterFunc(ctx, hangUp)()
	var ways sync.WaitGroup
	pump := func(from, to net.Conn, pass func(*bufio.Reader, *bufio.Writer) error) {
		defer hangUp()
		w := bufio.NewWriterSize(to, 64<<10)
		r := bufio.NewReaderSize(flushingReader{from, w}, 64<<10)
		for err := error(nil); err == nil; {
			err = pass(r, w)
		}
	}
	ways.Go(func() {
		queuing := false
		pump(client, server, func(r *bufio.Reader, w *bufio.Writer) error { return m.passCommand(r, w, &queuing) })
	})
	pump(server, client, m.passReply)
	ways.Wait()
}

// flushingReader sends what is ready before it waits for more.
type flushingReader struct {
	from io.Reader
	to   *bufio.Writer
}

func (f flushingReader) Read(p []byte) (int, error) {
	if err := f.to.Flush(); err != nil {
		return 0, err
	}
	return f.from.Read(p)
}

// refusedPrefix makes a command one that Redis does not know. Redis then refuses
// it in its turn, also in a transaction, and passReply supplies the words.
const refusedPrefix = "REFUSED."

func (m *Mock) passCommand(r *bufio.Reader, w *bufio.Writer, queuing *bool) error {
	count, err := readLength(r)
	words := make([]string, count)
	for i := 0; i < count && err == nil; i++ {
		var size int
		if size, err = readLength(r); err == nil {
			word := make([]byte, size+2)
			_, err = io.ReadFull(r, word)
			words[i] = string(word[:size])
		}
	}
	if err != nil || count == 0 {
		return io.ErrUnexpectedEOF
	}
	name := strings.ToUpper(words[0])
	words = m.change(name, words, *queuing)
	*queuing = name == "MULTI" || *queuing && name != "EXEC" && name != "DISCARD"
	fmt.Fprintf(w, "*%d\r\n", len(words))
	for _, word := range words {
		fmt.Fprintf(w, "$%d\r\n%s\r\n", len(word), word)
	}
	return nil
}

func readLength(r *bufio.Reader) (int, error) {
	line, err := r.ReadString('\n')
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(line[1:]))
}

func (m *Mock) change(name string, words []string, queuing bool) []string {
	switch {
	case m.quirks.Refuses[name] != "", queuing && m.quirks.TransactionsRefuse[name] != "":
		return []string{refusedPrefix + name}
	case name == "TIME" && (m.quirks.IntegerTime || m.offset.Load() != 0):
		return []string{"EVAL", m.prelude() + "return redis.call('TIME')", "0"}
	case m.quirks.LikeKvrocks && name == "INFO" && len(words) == 2 && strings.EqualFold(words[1], "server"):
		return []string{"EVAL", `return redis.call('INFO', 'server') .. 'kvrocks_version:2.12.0\r\n'`, "0"}
	case m.quirks.LikeKvrocks && name == "SET" && slices.Contains(words[3:], "NX"):
		return append([]string{"EVAL", `if redis.call('TYPE', KEYS[1]).ok ~= 'string' then redis.call('DEL', KEYS[1]) end
			return redis.call('SET', KEYS[1], unpack(ARGV))`, "1"}, words[1:]...)
	case name == "EVAL":
		original := redis.NewScript(words[1]).Hash()
		if m.quirks.NumbersAsText {
			words[1] = "local reply = (function() " + words[1] + "\nend)() " +
				"if type(reply) == 'table' then for i, v in ipairs(reply) do " +
				"if type(v) == 'number' and v > 1 then reply[i] = string.format('%d', v) end end end return reply"
		}
		words[1] = m.prelude() + words[1]
		m.scripts.Store(original, redis.NewScript(words[1]).Hash())
	case name == "EVALSHA":
		changed, known := m.scripts.Load(words[1])
		if words[1] = strings.Repeat("0", 40); known {
			words[1] = changed.(string)
		}
	}
	return words
}

// prelude is one line of Lua that puts the quirks between a script and Redis. A
// Redis without REDIS_VERSION_NUM is older than 7.0, and wraps errors by itself.
func (m *Mock) prelude() string {
	var refused strings.Builder
	for _, name := range slices.Sorted(maps.Keys(m.quirks.ScriptsRefuse)) {
		fmt.Fprintf(&refused, "%s = %q, ", name, m.quirks.ScriptsRefuse[name])
	}
	return strings.Join(strings.Fields(fmt.Sprintf(`
		local real, offset, refused, kvrocks, integers, wraps = redis, %d, {%s}, %t, %t, %t and redis.REDIS_VERSION_NUM
		local redis = setmetatable({}, {__index = real})
		function redis.pcall(name, ...)
			name = string.upper(name)
			if refused[name] then return {err = refused[name]} end
			local reply = real.pcall(name, ...)
			if offset ~= 0 and name == 'TIME' then
				local now = reply[1] * 1e6 + reply[2] + offset
				reply = {string.format('%%d', math.floor(now / 1e6)), string.format('%%d', now %% 1e6)}
			end
			if kvrocks and name == 'GETRANGE' and reply == '' then return false end
			if kvrocks and type(reply) == 'table' and string.find(reply.err or '', '^WRONGTYPE') then
				return {err = 'ERR Invalid argument: ' .. reply.err}
			end
			if integers and name == 'TIME' then return {tonumber(reply[1]), tonumber(reply[2])} end
			if wraps and type(reply) == 'table' and reply.err and not string.find(reply.err, '^WRONGTYPE') then
				return {err = '@user_script: 1: -' .. reply.err}
			end
			return reply
		end
		function redis.call(name, ...)
			if not (wraps or kvrocks or refused[name] or name == 'TIME') then return real.call(name, ...) end
			local reply = redis.pcall(name, ...)
			if type(reply) ~= 'table' or not reply.err then return reply end
			if wraps then reply.err = 'ERR Error running script (call to f_0): @user_script:1: ' .. reply.err end
			error(reply)
		end`, m.offset.Load(), &refused, m.quirks.LikeKvrocks, m.quirks.IntegerTime, m.quirks.WrapsScriptErrors)), " ") + " "
}

// passReply passes one line, and the string that it announces.
func (m *Mock) passReply(r *bufio.Reader, w *bufio.Writer) error {
	line, err := r.ReadString('\n')
	if err != nil {
		return err
	}
	if _, name, found := strings.Cut(line, refusedPrefix); found && line[0] == '-' {
		name = name[:strings.IndexAny(name, "'`\r")]
		line = "-" + cmp.Or(m.quirks.Refuses[name], m.quirks.TransactionsRefuse[name]) + "\r\n"
	} else if m.quirks.LikeKvrocks && strings.HasPrefix(line, "-WRONGTYPE") {
		line = "-ERR Invalid argument: " + line[1:]
	}
	_, err = w.WriteString(line)
	if size, _ := strconv.ParseInt(strings.TrimSpace(line[1:]), 10, 64); line[0] == '$' && size >= 0 && err == nil {
		_, err = io.CopyN(struct{ io.Writer }{w}, r, size+2)
	}
	return err
}
