package client

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/pause"
)

// maxNodeList bounds the size of a discovery reply.
const maxNodeList = 1 << 20

// nodeList is one answer to auto-discovery.
type nodeList struct {
	version uint64
	addrs   []string
}

// follow keeps the address list current until the client is closed. While no
// server gives a list, as memcached never does, the last one stays.
func (c *Client) follow() {
	var version uint64
	for {
		// A node that lags behind gives an older list, which must not undo a newer.
		if list := c.discover(); list.version > version && len(list.addrs) > 0 {
			version = list.version
			c.adopt(list.addrs)
		}
		if !pause.For(c.tasks.Ctx, c.config.Discover) {
			return
		}
	}
}

// discover asks the servers in random order until one gives a list.
func (c *Client) discover() nodeList {
	var tried []*pool
	for {
		candidates := c.candidates(tried)
		if len(candidates) == 0 {
			return nodeList{}
		}
		p := candidates[rand.IntN(len(candidates))]
		var list nodeList
		err := p.use(c.tasks.Ctx, func(cn *conn) (err error) {
			list, err = cn.askNodes(strings.HasPrefix(p.endpoint.Addr, memcache.TLSPrefix))
			return err
		})
		if err == nil && len(list.addrs) > 0 {
			return list
		}
		tried = append(tried, p)
	}
}

// adopt replaces the address list, keeping the pools of addresses that stay.
func (c *Client) adopt(addrs []string) {
	old := *c.nodes.Load()
	known := slices.Concat(old, c.seeds)
	nodes := make([]*pool, len(addrs))
	for i, addr := range addrs {
		if at := slices.IndexFunc(known, func(p *pool) bool { return p.endpoint.Addr == addr }); at >= 0 {
			nodes[i] = known[at]
		} else {
			nodes[i] = c.newPool(addr)
		}
	}
	c.nodes.Store(&nodes)
	for _, p := range old {
		switch {
		case slices.Contains(nodes, p):
		case slices.Contains(c.seeds, p):
			p.closeIdle()
		default:
			p.retire()
		}
	}
}

// askNodes returns an empty list if the server has none to give. A list that
// came over TLS is reached over TLS.
func (cn *conn) askNodes(secure bool) (nodeList, error) {
	line, err := cn.Ask("config get cluster")
	if err != nil || strings.Contains(line, "ERROR") {
		return nodeList{}, err
	}
	var flags, size int
	if _, err = fmt.Sscanf(line, "CONFIG cluster %d %d", &flags, &size); err != nil || size < 0 || size > maxNodeList {
		return nodeList{}, fmt.Errorf("unexpected reply %.100q", line)
	}
	payload, err := memcache.ReadBlock(cn.Replies, size)
	if err != nil {
		return nodeList{}, err
	}
	if end, err := memcache.ReadLine(cn.Replies); err != nil || string(end) != "END" {
		return nodeList{}, errors.New("the node list does not end")
	}
	return parseNodes(string(payload), secure)
}

// parseNodes reads a version, followed by a host|ip|port for each node.
func parseNodes(payload string, secure bool) (nodeList, error) {
	head, nodes, _ := strings.Cut(payload, "\n")
	version, err := strconv.ParseUint(strings.TrimSpace(head), 10, 64)
	if err != nil {
		return nodeList{}, fmt.Errorf("bad version %.30q in the node list", head)
	}
	var addrs []string
	for node := range strings.FieldsSeq(nodes) {
		parts := strings.Split(node, "|")
		if len(parts) != 3 || parts[0]+parts[1] == "" {
			return nodeList{}, fmt.Errorf("bad node %.100q in the node list", node)
		}
		// The name is preferred, since certificates are made out to it.
		addr := net.JoinHostPort(cmp.Or(parts[0], parts[1]), parts[2])
		if secure {
			addr = memcache.TLSPrefix + addr
		}
		if err := (memcache.Endpoint{Addr: addr}).Check(); err != nil {
			return nodeList{}, err
		}
		addrs = append(addrs, addr)
	}
	slices.Sort(addrs)
	return nodeList{version, slices.Compact(addrs)}, nil
}
