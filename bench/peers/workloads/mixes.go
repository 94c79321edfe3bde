package main

import (
	"runtime"
	"sync"
	"time"
)

func pipeline() {
	const side, each = 8, 60000
	queue := make(chan float64, 128)
	latencies := make([]float64, side*each)
	report("time", timeTasks(2*side, side*each, func(me int) {
		for i := 0; i < each; i++ {
			if me%2 == 0 {
				compute(100, uint64(i))
				queue <- now()
			} else {
				sent := <-queue
				latencies[me/2*each+i] = now() - sent
				compute(200, uint64(i))
			}
		}
	}))
	report("p99", quantile(latencies, 0.99))
}

func serveRequest(number int) {
	const backends = 8
	replies := make(chan struct{}, backends)
	for i := 0; i < backends; i++ {
		go func(call int) {
			compute(1000, uint64(call))
			if call%64 == 0 {
				time.Sleep(200 * time.Microsecond)
			}
			replies <- struct{}{}
		}(number*backends + i)
	}
	deadline := time.NewTimer(500 * time.Millisecond)
	defer deadline.Stop()
	for i := 0; i < backends; i++ {
		select {
		case <-replies:
		case <-deadline.C:
			return
		}
	}
}

func requests() {
	const clients, each = 64, 500
	latencies := make([]float64, clients*each)
	report("time", timeTasks(clients, clients*each, func(me int) {
		for i := 0; i < each; i++ {
			start := now()
			serveRequest(me + i)
			latencies[me*each+i] = now() - start
		}
	}))
	report("p99", quantile(latencies, 0.99))
}

func subtree(height int, path uint64) int {
	if height < 2 {
		steps := 10
		if compute(2, path)>>60 == 0 {
			steps = 1000
		}
		compute(steps, path)
		return 1
	}
	var nodes [2]int
	var running sync.WaitGroup
	running.Add(2)
	for i := range nodes {
		go func(i int) {
			nodes[i] = subtree(height-1-i, path*2+uint64(i))
			running.Done()
		}(i)
	}
	running.Wait()
	return 1 + nodes[0] + nodes[1]
}

func unevenTree() {
	const nodes = 1664079
	report("time", timeTasks(1, nodes, func(int) { check(subtree(29, 1) == nodes) }))
}

func readMostly() {
	const tasks, each, sampleEvery = 32, 200000, 97
	var lock sync.RWMutex
	var table [64]uint64
	latencies := make([]float64, tasks*(each/sampleEvery))
	report("time", timeTasks(tasks, tasks*each, func(me int) {
		for i := 1; i <= each; i++ {
			sampled, start := i%sampleEvery == 0, 0.0
			if sampled {
				start = now()
			}
			if i%1000 == me {
				lock.Lock()
				table[i%len(table)]++
				lock.Unlock()
			} else {
				lock.RLock()
				compute(16, table[i%len(table)])
				lock.RUnlock()
			}
			if sampled {
				latencies[me*(each/sampleEvery)+i/sampleEvery-1] = now() - start
				runtime.Gosched()
			}
		}
	}))
	report("p99", quantile(latencies, 0.99))
}
