package governor

import (
	"runtime"
	"syscall"
	"time"
)

func governThreads(most int, served func() uint64) (step func()) {
	t, intervals := threads{count: 1, limit: runtime.GOMAXPROCS(1)}, 0
	at, spent, waits := time.Now(), cpuTime(), waits{folder: "/proc/self/task"}
	done := served()
	return func() {
		before, lastAt, lastSpent := t.count, at, spent
		at, spent = time.Now(), cpuTime()
		elapsed := at.Sub(lastAt).Seconds()
		u := usage{ran: (spent - lastSpent).Seconds() / elapsed}
		if u.ran < 1.0/(1+maxWaitRatio)/2 {
			waits.forget() // They could decide nothing, and an idle process is to read no files.
		} else {
			u.waited = waits.next().Seconds() / elapsed
		}
		lastDone := done
		done = served()
		u.served = float64(done-lastDone) / elapsed
		if intervals++; intervals%limitIntervals == 0 {
			runtime.SetDefaultGOMAXPROCS() // Go reads the CPU limit, and says it only this way.
			before = runtime.GOMAXPROCS(0)
			t.limit = min(before, most)
		}
		t.observe(u)
		if t.count = min(t.count, t.limit); t.count != before {
			runtime.GOMAXPROCS(t.count)
		}
	}
}

func cpuTime() time.Duration {
	var r syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &r) // It fails only on bad arguments.
	return time.Duration(r.Utime.Nano() + r.Stime.Nano())
}

// usage is what the process did in one interval.
type usage struct {
	ran, waited float64 // cores that it had, and that it was ready for
	served      float64 // requests a second
}

// fills reports whether so many cores keep count threads busy. One thread can be
// busy all the time. Several lose some of it to each other.
func fills(cores float64, count int) bool { return cores > 0.75*float64(count)+0.17 }

// threads decides how many threads there are to be.
type threads struct {
	count, limit int
	// The intervals in a row that have called for more, and for fewer.
	full, slack int
	trial       trial
}

// Threads come quickly, since clients wait meanwhile, and go slowly.
const fullIntervals, slackIntervals = 2, 10

// A thread that waits for a core less than spareWait of the time has cores to spare.
// Threads that wait more than crowdedWait have too few.
const spareWait, crowdedWait = 0.04, 0.15

func (t *threads) observe(u usage) {
	half := (t.count + 1) / 2
	t.full = streak(t.full, t.count < t.limit && fills(u.ran, t.count) && u.waited < spareWait*float64(t.count))
	t.slack = streak(t.slack, u.ran+u.waited < 0.7*float64(half))
	switch {
	case t.full >= fullIntervals && t.trial.rest == 0, t.full >= slackIntervals: // After a vain trial it takes longer.
		t.count, t.full = t.trial.double(t.count, t.limit, trialIntervals*u.served), 0
	case t.slack >= slackIntervals:
		t.count, t.slack = half, 0
		t.trial.end()
	default:
		t.count = t.trial.next(t.count, t.limit, u)
	}
}

func streak(length int, goesOn bool) int {
	if goesOn {
		return length + 1
	}
	return 0
}

const (
	// A trial compares the trialIntervals before a doubling of the threads with as many
	// after it, and keeps the threads if it serves trialGain times as much or has the cores.
	trialIntervals = 5
	trialGain      = 1.1
	// After a trial that gained nothing, so many crowded intervals go by without
	// one. The rest doubles with each such trial.
	shortestRest, longestRest = 50, 600
)

// trial adds threads to a process that is kept waiting for cores, and takes them
// back unless it then serves more. They win time from unrelated processes. But
// if those are its own clients or Redis, more threads only add hand-offs. Threads
// that came at once, since there seemed to be cores to spare, are on trial too.
type trial struct {
	from           int // the threads before the doubling, or 0 until then
	intervals      int // of the current half
	before, served float64
	waited         float64
	rest, lastRest int
}

// under reports whether a trial is running or could begin, so that the next interval's
// requests must be counted.
func (t *trial) under(count, limit int, u usage) bool {
	return t.from != 0 || t.rest == 0 && count < limit && fills(u.ran+u.waited, count)
}

// next returns the threads for the next interval.
func (t *trial) next(count, limit int, u usage) int {
	if !t.under(count, limit, u) {
		if t.end(); t.rest > 0 && fills(u.ran+u.waited, count) {
			t.rest--
		}
		return count
	}
	// The first interval may have begun with the other threads.
	if t.intervals++; t.intervals > 1 {
		t.served, t.waited = t.served+u.served, t.waited+u.waited
	}
	switch {
	case t.intervals <= trialIntervals:
		return count
	case t.from == 0:
		return t.double(count, limit, t.served)
	case t.served < trialGain*t.before && t.waited > trialIntervals*crowdedWait*float64(count):
		count, t.lastRest = t.from, min(max(2*t.lastRest, shortestRest), longestRest)
	default:
		t.lastRest = 0
	}
	t.rest = t.lastRest
	t.end()
	return count
}

// double begins the second half, and returns its threads.
func (t *trial) double(count, limit int, served float64) int {
	t.end()
	t.from, t.before = count, served
	return min(2*count, limit)
}

func (t *trial) end() { t.from, t.intervals, t.served, t.waited = 0, 0, 0, 0 }
