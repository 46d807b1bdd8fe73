package routing

import "strings"

const (
	// maxArena bounds the reply memory that a sub-batch keeps for reuse.
	maxArena = 64 << 10
	// maxUnmetered lets numbers and other short fields bypass Batch.Room.
	maxUnmetered = 32
)

// lender is a Room that has memory for long strings.
type lender interface{ Lend(n int) []byte }

// answer is what has arrived of the replies to one run. Only the last reply
// counts: the others acknowledge ASKING, MULTI and the queued commands. If the
// run has several calls, that reply is an array with a result for each command.
type answer struct {
	replies int // that are complete
	result

	member   *call // whose results are coming, in a run of several calls
	ended    int   // calls before member
	commands int   // of member, whose results have come
	unqueued bool  // Redis refused MULTI, and so runs the commands as they come
	queueErr error // which is more telling than the EXECABORT that follows it
}

// result is what has arrived for one call.
type result struct {
	values   int // at the end of subBatch.values
	err      error
	size     int    // metered bytes
	noRoom   bool   // Batch.Room refused some of them
	unfilled []byte // the rest of the bulk string that is arriving
}

// splits reports whether the reply that comes next is for several calls.
func (s *subBatch) splits() bool {
	head := s.calls[s.answered]
	return head.joined > 0 && s.answer.replies == head.replies-1
}

func (s *subBatch) addValue(v Value) {
	s.values = append(s.values, v)
	s.answer.values++
}

func (s *subBatch) addError(line []byte) {
	if s.answer.err == nil {
		s.answer.err = serverError(line)
	}
}

// addText makes space for a string of n bytes, unless it is to be dropped. The
// reader serves everyone, so it cannot wait for room. The reply to a write is
// always kept, because the write cannot be repeated.
func (s *subBatch) addText(n int) {
	a, kept := &s.answer, n
	c := a.member
	if c == nil {
		c = s.calls[s.answered]
	}
	if c.trim > 0 {
		kept = min(n, c.trim)
	} else if n > maxUnmetered {
		a.size += n
		if room := s.batch.Room; room != nil && !c.write {
			a.noRoom = a.noRoom || !room.Reserve(n)
		}
	}
	if !a.noRoom {
		a.unfilled = s.alloc(kept)
		s.addValue(Value{Kind: Text, Int: int64(n), Bytes: a.unfilled})
	}
}

// fillText takes the next bytes of the string that addText began.
func (s *subBatch) fillText(data []byte) {
	s.answer.unfilled = s.answer.unfilled[copy(s.answer.unfilled, data):]
}

func (s *subBatch) alloc(n int) []byte {
	if n > MaxBorrowed {
		if room, ok := s.batch.Room.(lender); ok {
			return room.Lend(n)
		}
		return make([]byte, n)
	}
	if n > cap(s.arena)-len(s.arena) {
		// Earlier values keep the old arena alive for as long as they need it.
		s.arena = make([]byte, 0, min(max(2*cap(s.arena), 2*n, 512), maxArena))
	}
	start := len(s.arena)
	s.arena = s.arena[:start+n]
	return s.arena[start : start+n : start+n]
}

// endReply marks the end of one whole reply.
func (s *subBatch) endReply() {
	head, a := s.calls[s.answered], &s.answer
	if a.replies++; a.replies < head.replies {
		s.endAcknowledgement(head)
		return
	}
	if head.joined > 0 {
		s.endRun(head)
	} else {
		if a.err != nil && a.queueErr != nil {
			a.err = a.queueErr
		}
		s.endCall(head)
	}
	s.answered++
	*a = answer{}
}

func (s *subBatch) endAcknowledgement(head *call) {
	a := &s.answer
	if head.near.filling {
		s.endPrelude(head)
		return
	}
	if a.unqueued {
		s.endCommand()
		return
	}
	toMulti := a.replies == 1 && !head.asking || a.replies == 2 && head.asking
	if toMulti && head.joined > 0 {
		a.member, a.unqueued = head, a.err != nil
		if a.unqueued {
			now := s.link.node.router.now()
			s.link.node.noTransactions.Fail(now, now, a.err)
		}
	} else if a.queueErr == nil && (a.replies > 1 || !head.asking) {
		a.queueErr = a.err
	}
	s.values, a.result = s.values[:len(s.values)-a.values], result{}
}

// endCommand marks the end of one command's result in a run of several calls.
func (s *subBatch) endCommand() {
	a := &s.answer
	if a.member == nil {
		return
	}
	if a.commands++; a.commands == a.member.commands {
		s.endCall(a.member)
		a.result, a.commands = result{}, 0
		if a.member, a.ended = a.member.next, a.ended+1; a.ended > s.calls[s.answered].joined {
			a.member = nil
		}
	}
}

// endRun gives a reply to each call of a run that has had no result.
func (s *subBatch) endRun(head *call) {
	a := &s.answer
	if a.member != head || a.err == nil {
		head.lose(errProtocol)
		return
	}
	// Any other error to EXEC may be a proxy's, which does not say what has run.
	head.discarded = strings.HasPrefix(a.err.Error(), "EXECABORT")
	if head.discarded && a.queueErr != nil {
		a.err = a.queueErr
	}
	for c := range head.run {
		s.endCall(c)
	}
}

// endCall gives c the result that has arrived.
func (s *subBatch) endCall(c *call) {
	a, end := &s.answer, len(s.values)
	if c.fetches && !c.stores {
		c.size = a.size
	}
	switch {
	case a.err != nil:
		c.reply = Reply{Outcome: Refused, Err: a.err}
		s.refused, s.urgent = true, true
	case a.noRoom:
		c.reply = Reply{Outcome: NoRoom, Need: a.size}
	default:
		c.reply = Reply{Outcome: Answered, Values: s.values[end-a.values : end : end]}
	}
}
