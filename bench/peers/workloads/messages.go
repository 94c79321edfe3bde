// Channels, select and contexts, as in bench/compare/messages.cc.
package main

import (
	"context"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

const buffer = 128

func sumBelow(count int) int64 { return int64(count) * int64(count-1) / 2 }

func sendNumbers(channel chan<- int64, count int) {
	for i := 0; i < count; i++ {
		channel <- int64(i)
	}
}

func throughput(capacity, side, total int) {
	channel := make(chan int64, capacity)
	each := total / side
	var sum atomic.Int64
	report("time", timeTasks(2*side, total, func(me int) {
		if me%2 == 0 {
			sendNumbers(channel, each)
			return
		}
		var mine int64
		for i := 0; i < each; i++ {
			mine += <-channel
		}
		sum.Add(mine)
	}))
	check(sum.Load() == int64(side)*sumBelow(each))
}

func twoWaySelect(capacity, total int) {
	channels := [2]chan int64{make(chan int64, capacity), make(chan int64, capacity)}
	var sum int64
	report("time", timeTasks(3, total, func(me int) {
		if me != 0 {
			sendNumbers(channels[me-1], total/2)
			return
		}
		for i := 0; i < total; i++ {
			select {
			case value := <-channels[0]:
				sum += value
			case value := <-channels[1]:
				sum += value
			}
		}
	}))
	check(sum == 2*sumBelow(total/2))
}

// members are goroutines that wait for a context to be cancelled.
type members struct {
	running sync.WaitGroup
	begun   atomic.Int32
}

func (group *members) start(ctx context.Context, count int) {
	group.running.Add(count)
	for i := 0; i < count; i++ {
		go func() {
			group.begun.Add(1)
			<-ctx.Done()
			group.running.Done()
		}()
	}
}

func cancelFour(parked bool) {
	const rounds = 200000
	report("time", timeTasks(1, rounds, func(int) {
		for round := 0; round < rounds; round++ {
			ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
			var group members
			group.start(ctx, 4)
			for parked && group.begun.Load() != 4 {
				runtime.Gosched()
			}
			cancel()
			group.running.Wait()
		}
	}))
}

func cancelCrowds() {
	for _, count := range []int{1000, 10000, 100000} {
		ctx, cancel := context.WithCancel(context.Background())
		var group members
		group.start(ctx, count)
		for int(group.begun.Load()) != count {
			time.Sleep(time.Millisecond)
		}
		report(strconv.Itoa(count), timeTasks(1, count, func(int) {
			cancel()
			group.running.Wait()
		}))
	}
}
