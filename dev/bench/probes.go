package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// cpuMeter returns a function that tells how many microseconds of CPU the
// processes have used since, or NaN on a system without /proc.
func cpuMeter(pids ...int) func() float64 {
	// Unlike stat, which counts ticks of 10 ms, schedstat counts nanoseconds.
	used := func() (nanoseconds float64) {
		for _, pid := range pids {
			threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid)) // the pattern is sound
			if len(threads) == 0 {
				return math.NaN()
			}
			for _, thread := range threads {
				nanoseconds += numberAfter("", readFile(thread))
			}
		}
		return nanoseconds
	}
	start := used()
	return func() float64 { return (used() - start) / 1000 }
}

func residentKiB(pids ...int) (sum float64) {
	for _, pid := range pids {
		sum += numberAfter("VmRSS:", readFile(fmt.Sprintf("/proc/%d/status", pid)))
	}
	return sum
}

// nearCounts tells how many keys the gateway has been asked for, and how many
// of them its near cache has answered. That is NaN for a side without one.
func nearCounts(ctx context.Context, s *side, servers *stack) (gets, hits float64) {
	if s.config != near && s.config != stale {
		return 0, math.NaN()
	}
	conn, err := memcache.Endpoint{Addr: servers.addr}.Connect(ctx, memcache.Options{Timeout: harness.Patience})
	if err != nil {
		return 0, math.NaN()
	}
	defer conn.Close()
	stats, _ := conn.Stats() // After an error it lacks the line.
	answered, ok := stats["near_cache_hits"]
	if !ok {
		return 0, math.NaN()
	}
	return float64(stats["cmd_get"]), float64(answered)
}

// readFile returns nothing for a file that this system lacks.
func readFile(path string) string {
	content, _ := os.ReadFile(path)
	return string(content)
}

// lineAfter returns the rest of the first line of text that starts with label.
func lineAfter(label, text string) string {
	for line := range strings.Lines(text) {
		if rest, ok := strings.CutPrefix(line, label); ok {
			return strings.Trim(rest, " \t:\n")
		}
	}
	return ""
}

func numberAfter(label, text string) float64 {
	word, _, _ := strings.Cut(lineAfter(label, text), " ")
	n, err := strconv.ParseFloat(word, 64)
	if err != nil {
		return math.NaN()
	}
	return n
}

// scrapeDuring fetches url each second, as a keen Prometheus would, until stop
// is called. That returns how many objects the server allocated meanwhile,
// less those for the scrapes.
func scrapeDuring(ctx context.Context, url string) (stop func() (float64, error)) {
	if url == "" {
		return func() (float64, error) { return math.NaN(), nil }
	}
	// Counts with no load between them tell what a scrape costs. The first
	// scrape also pays for its connection.
	var counts [3]float64
	var err error
	for i := 0; i < len(counts) && err == nil; i++ {
		counts[i], err = scrape(ctx, url)
	}
	last, perScrape := counts[2], counts[2]-counts[1]
	var scrapes float64
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for more := true; more && err == nil; {
			select {
			case <-time.After(time.Second):
			case <-stopping:
				more = false
			}
			last, err = scrape(ctx, url)
			scrapes++
		}
	}()
	return func() (float64, error) {
		close(stopping)
		<-stopped
		return max(last-counts[2]-scrapes*perScrape, 0), err
	}
}

// scrape returns the count of allocations among the metrics at url.
func scrape(ctx context.Context, url string) (float64, error) {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return 0, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return 0, fmt.Errorf("%s answers %s", url, response.Status)
	}
	metrics, err := io.ReadAll(response.Body)
	return numberAfter("go_memstats_mallocs_total ", string(metrics)), err
}
