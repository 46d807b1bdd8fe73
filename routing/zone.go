package routing

import (
	"cmp"
	"context"
	"hash/maphash"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/routing/link"
	"github.com/redcouch/redcouch/routing/topology"
)

// Reads in the gateway's zone
//
// A survey asks a master how much it has written, and then a replica how much of that
// it has applied. So it learns a moment by which every finished write has reached the
// replica. A read goes there only while that moment is recent, and later than this
// Router's own last write of the key. Whatever goes wrong there, the master gets the read.

const (
	// maxLag is how long a replica may serve reads after the last moment at which it is
	// known to have had all of its master's writes.
	maxLag = 2 * time.Second
	// Surveys are surveyEvery apart while reads want replicas. Otherwise they only learn
	// the zones, for the counters.
	surveyEvery   = 250 * time.Millisecond
	idleSurvey    = 5 * time.Second
	surveyTimeout = time.Second

	// UnknownZone counts the reads of servers whose zone is not known.
	UnknownZone = "unknown"
)

// zones is the state of a Router that knows its own zone.
type zones struct {
	wanted   atomic.Bool   // a read has asked for a replica since the last survey
	demand   chan struct{} // tells of the first such read
	replicas atomic.Pointer[map[string][]string]

	// written has the time of the last write of some keys. Keys share places, which
	// only sends more reads to the masters.
	written [1 << 16]atomic.Int64
	sweptAt atomic.Int64 // a Sweep may have written any key

	reads sync.Map // the *atomic.Uint64 of each zone
}

// zoning is what surveys have learned of a node.
type zoning struct {
	standIn  atomic.Pointer[standIn]       // of a master; nil if it has none
	reads    atomic.Pointer[atomic.Uint64] // of its zone
	failedAt atomic.Int64                  // when a replica last failed a read

	// These belong to the survey.
	zone     string
	zonedAt  time.Duration
	offsets  []offset // of a master, oldest first
	surveyed sync.Mutex
}

// standIn is a replica that has every write which its master had finished at wholeAt.
type standIn struct {
	node    *node
	wholeAt time.Duration
}

// offset is how many bytes of one history a master had written, at some time after at.
type offset struct {
	history string
	bytes   int64
	at      time.Duration
}

// MayLag lets a replica in the Router's zone answer the current call, which is a read
// in a Batch with Zonal set.
func (b *Batch) MayLag() { b.last().traits |= mayLag }

// nearest returns the node that is to answer c, which may lag, in place of its master.
func (r *Router) nearest(b *Batch, c *call, master *node) *node {
	z := r.zones
	if z == nil {
		r.zoneless.Do(func() { r.log.Warn("read_from is zone, but this gateway has no --zone; it reads from the masters") })
		return master
	}
	if !z.wanted.Load() && !z.wanted.Swap(true) {
		link.Signal(z.demand)
	}
	s := master.standIn.Load()
	if s == nil || b.now-s.wholeAt > maxLag {
		return master
	}
	if int64(s.wholeAt) <= max(r.writtenAt(b, c).Load(), z.sweptAt.Load(), s.node.failedAt.Load()) {
		return master
	}
	return s.node
}

// doubtsMiss reports whether call i, which a replica has answered, now goes to the master.
// A cluster's replica does not know of a slot's migration, and takes a key that has
// moved for missing.
func (r *Router) doubtsMiss(b *Batch, i int32) bool {
	c := &b.calls[i]
	if found(c.values) || r.Mode() != topology.Cluster {
		return false
	}
	c.traits &^= mayLag
	b.ready = append(b.ready, i)
	return true
}

func (r *Router) writtenAt(b *Batch, c *call) *atomic.Int64 {
	return &r.zones.written[maphash.Bytes(r.seed, b.keyOf(c))%uint64(len(r.zones.written))]
}

// noteZone counts the reads of p, which is done, and keeps the time of its writes.
func (r *Router) noteZone(b *Batch, p *part) {
	reads, now := uint64(0), int64(0)
	for i := range p.Exchanges[:p.Sent] {
		x := &p.Exchanges[i]
		switch c := &b.calls[x.ID]; {
		case x.Writes && b.Zonal:
			if now == 0 {
				now = int64(link.Now())
			}
			for at := r.writtenAt(b, c); ; {
				if before := at.Load(); before >= now || at.CompareAndSwap(before, now) {
					break
				}
			}
		case c.is(fetches) && i < p.Answered && !x.Flawed:
			reads++
		}
	}
	if reads == 0 {
		return
	}
	counter := p.node.reads.Load()
	if counter == nil {
		counter = r.zones.counter(UnknownZone)
	}
	counter.Add(reads)
}

func (z *zones) counter(zone string) *atomic.Uint64 {
	counter, found := z.reads.Load(zone)
	if !found {
		counter, _ = z.reads.LoadOrStore(zone, new(atomic.Uint64))
	}
	return counter.(*atomic.Uint64)
}

// ReadsByZone counts the reads that the servers of each zone have answered. It is
// empty unless the Router has a zone of its own.
func (r *Router) ReadsByZone() map[string]uint64 {
	reads := map[string]uint64{}
	if r.zones != nil {
		for zone, counter := range r.zones.reads.Range {
			reads[zone.(string)] = counter.(*atomic.Uint64).Load()
		}
	}
	return reads
}

// followZones surveys each master on its own, so that a silent one delays no other.
func (r *Router) followZones() {
	z := r.zones
	for wantedAt := -idleSurvey; ; {
		if z.wanted.Swap(false) {
			wantedAt = link.Now()
		}
		t, wanted := r.table.Load(), link.Now()-wantedAt < idleSurvey
		for _, master := range t.masters {
			if master.surveyed.TryLock() {
				r.tasks.Go(func() {
					defer master.surveyed.Unlock()
					master.standIn.Store(r.survey(master, wanted))
				})
			}
		}
		if !pause.For(r.tasks.Ctx, surveyEvery) || !wanted && t.err == nil && !pause.Until(r.tasks.Ctx, idleSurvey-surveyEvery, z.demand) {
			return
		}
	}
}

// survey returns a replica in the Router's zone that can stand in for master, or nil.
func (r *Router) survey(master *node, wanted bool) *standIn {
	asked := link.Now()
	info, err := master.ask()
	if err != nil || !wanted || master.zone == r.target.Zone {
		return nil
	}
	written, err := strconv.ParseInt(info["master_repl_offset"], 10, 64)
	if err != nil {
		return nil
	}
	master.offsets = slices.DeleteFunc(master.offsets, func(o offset) bool { return asked-o.at > maxLag })
	master.offsets = append(master.offsets, offset{info["master_replid"], written, asked})

	addrs := info.Replicas()
	if r.Mode() == topology.Cluster {
		addrs = slices.Clone((*r.zones.replicas.Load())[master.addr])
	}
	// Gateways spread over the zone's replicas, and each keeps its own while that serves.
	rand.Shuffle(len(addrs), func(i, j int) { addrs[i], addrs[j] = addrs[j], addrs[i] })
	if old := master.standIn.Load(); old != nil {
		if i := slices.Index(addrs, old.node.addr); i > 0 {
			addrs[0], addrs[i] = addrs[i], addrs[0]
		}
	}
	for _, addr := range addrs {
		if s := r.lookUp(nodeName{addr, true}).standInFor(master); s != nil {
			return s
		}
	}
	return nil
}

func (n *node) standInFor(master *node) *standIn {
	if !n.surveyed.TryLock() {
		return nil // It is listed under two masters, for the moment.
	}
	defer n.surveyed.Unlock()
	own := n.router.target.Zone
	if n.zonedAt != 0 && n.zone != own && link.Now()-n.zonedAt < idleSurvey {
		return nil
	}
	info, err := n.ask()
	if err != nil || n.zone != own || info["master_link_status"] != "up" || info["loading"] == "1" || info["async_loading"] == "1" {
		return nil
	}
	applied, _ := strconv.ParseInt(info["slave_repl_offset"], 10, 64) // 0 is behind every write.
	for _, o := range slices.Backward(master.offsets) {
		if o.history == info["master_replid"] && o.bytes <= applied {
			return &standIn{n, o.at}
		}
	}
	return nil
}

// ask returns the node's INFO, and learns its zone.
func (n *node) ask() (topology.Info, error) {
	ctx, cancel := context.WithTimeout(n.ctx, surveyTimeout)
	defer cancel()
	c, err := n.control()
	if err != nil {
		return nil, err
	}
	info, err := topology.AskInfo(ctx, c.Client)
	if err != nil {
		c.Renew()
		n.zonedAt = link.Now()
		return nil, err
	}
	n.zone, n.zonedAt = n.router.target.ZoneOf(ctx, n.addr, info), link.Now()
	n.reads.Store(n.router.zones.counter(cmp.Or(n.zone, UnknownZone)))
	return info, nil
}
