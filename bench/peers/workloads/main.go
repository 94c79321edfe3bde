// The workloads of bench/compare, written as a Go programmer would. Usage: workloads NAME
package main

import (
	"fmt"
	"os"
	"runtime"
	"sort"
	"sync"
	"syscall"
	"time"
)

func report(figure string, value float64) { fmt.Printf("%s %.1f\n", figure, value) }

func check(right bool) {
	if !right {
		panic("wrong result")
	}
}

//go:noinline
func compute(steps int, value uint64) uint64 {
	for i := 0; i < steps; i++ {
		value = (value^value>>7)*0x2545f4914f6cdd1d + 1
	}
	return value
}

func quantile(samples []float64, fraction float64) float64 {
	sort.Float64s(samples)
	return samples[int(fraction*float64(len(samples)-1))]
}

var epoch = time.Now()

func now() float64 { return float64(time.Since(epoch)) }

func processCPUTime() float64 {
	var usage syscall.Rusage
	check(syscall.Getrusage(syscall.RUSAGE_SELF, &usage) == nil)
	return float64(usage.Utime.Nano() + usage.Stime.Nano())
}

// timeTasks runs body(0) to body(count-1) as goroutines, and returns the wall time for each operation.
func timeTasks(count, operations int, body func(int)) float64 {
	var running sync.WaitGroup
	running.Add(count)
	start := now()
	for index := 0; index < count; index++ {
		go func(index int) {
			body(index)
			running.Done()
		}(index)
	}
	running.Wait()
	return (now() - start) / float64(operations)
}

// forkAndJoin runs child beside parent, many times over.
func forkAndJoin(rounds int, child, parent func()) {
	var running sync.WaitGroup
	task := func() {
		child()
		running.Done()
	}
	report("time", timeTasks(1, rounds, func(int) {
		for i := 0; i < rounds; i++ {
			running.Add(1)
			go task()
			parent()
			running.Wait()
		}
	}))
}

func startAndJoin() {
	ran := 0
	forkAndJoin(1000000, func() { ran++ }, func() {})
	check(ran == 1000000)
}

func busyFor(nanoseconds float64) {
	for end := now() + nanoseconds; now() < end; {
	}
}

func twoHalves() {
	half := func() { busyFor(40e3) }
	forkAndJoin(3000, half, half)
}

func parallelLoop() {
	const rounds = 3000
	report("time", timeTasks(1, rounds, func(int) {
		for i := 0; i < rounds; i++ {
			timeTasks(50, 1, func(int) { busyFor(1000) })
		}
	}))
}

func wideFanOut() {
	const rounds, width = 2000, 500
	report("time", timeTasks(1, rounds*width, func(int) {
		for i := 0; i < rounds; i++ {
			timeTasks(width, 1, func(me int) { compute(1, uint64(me)) })
		}
	}))
}

func yield() {
	const tasks, rounds = 32, 100000
	report("time", timeTasks(tasks, tasks*rounds, func(int) {
		for i := 0; i < rounds; i++ {
			runtime.Gosched()
		}
	}))
}

func conditionRoundTrip() {
	const rounds = 500000
	changed := sync.NewCond(new(sync.Mutex))
	holder := 0
	report("time", timeTasks(2, rounds, func(me int) {
		for i := 0; i < rounds; i++ {
			changed.L.Lock()
			for holder != me {
				changed.Wait()
			}
			holder = 1 - me
			changed.Signal()
			changed.L.Unlock()
		}
	}))
}

func locking(tasks, work int) {
	rounds := 4000000 / tasks
	var mutex sync.Mutex
	total := 0
	report("time", timeTasks(tasks, tasks*rounds, func(me int) {
		value := uint64(me)
		for i := 0; i < rounds; i++ {
			if work != 0 {
				value = compute(work, value)
			}
			mutex.Lock()
			total++
			mutex.Unlock()
		}
	}))
	check(total == tasks*rounds)
}

func manySleepers() {
	const tasks, rounds = 4000, 100
	before := processCPUTime()
	timeTasks(tasks, 1, func(int) {
		for i := 0; i < rounds; i++ {
			time.Sleep(10 * time.Millisecond)
		}
	})
	report("cpu", (processCPUTime()-before)/(tasks*rounds))
}

func scatteredSleepers() {
	const tasks, rounds = 2000, 50
	overshoots := make([]float64, tasks*rounds)
	before := processCPUTime()
	timeTasks(tasks, 1, func(me int) {
		for i := me * rounds; i < (me+1)*rounds; i++ {
			length := time.Duration(5000+i*7919%10000) * time.Microsecond
			due := now() + float64(length)
			time.Sleep(length)
			overshoots[i] = now() - due
		}
	})
	report("cpu", (processCPUTime()-before)/(tasks*rounds))
	report("p99", quantile(overshoots, 0.99))
}

func sleepOvershoot() {
	overshoots := make([]float64, 600)
	for i := range overshoots {
		due := now() + 300e3
		time.Sleep(300 * time.Microsecond)
		overshoots[i] = now() - due
	}
	report("p50", quantile(overshoots, 0.5))
	report("p99", quantile(overshoots, 0.99))
}

func main() {
	workloads := map[string]func(){
		"start_join":         startAndJoin,
		"wide_fan_out":       wideFanOut,
		"yield":              yield,
		"condition":          conditionRoundTrip,
		"free_mutex":         func() { locking(1, 0) },
		"contended_mutex":    func() { locking(32, 16) },
		"fork_join":          twoHalves,
		"parallel_loop":      parallelLoop,
		"sleepers":           manySleepers,
		"scattered_sleepers": scatteredSleepers,
		"overshoot":          sleepOvershoot,
		"pipeline":           pipeline,
		"requests":           requests,
		"uneven_tree":        unevenTree,
		"read_mostly":        readMostly,
		"channel_one":        func() { throughput(buffer, 1, 4000000) },
		"channel_many":       func() { throughput(buffer, 8, 4000000) },
		"rendezvous_one":     func() { throughput(0, 1, 1000000) },
		"rendezvous_many":    func() { throughput(0, 8, 1000000) },
		"select":             func() { twoWaySelect(buffer, 2000000) },
		"rendezvous_select":  func() { twoWaySelect(0, 1000000) },
		"scope":              func() { cancelFour(false) },
		"scope_parked":       func() { cancelFour(true) },
		"cancel_crowd":       cancelCrowds,
	}
	if workload, known := workloads[os.Args[1]]; known {
		workload()
	}
}
