// The server of examples/http_hello.c in Go, with a goroutine for each connection, the same
// arguments and the same replies. It does without net/http, so that the two differ in their
// runtimes and not in how much of HTTP they implement.
//
//	http_hello [PORT [SECONDS [ADDRESS]]]
package main

import (
	"bufio"
	"bytes"
	"fmt"
	"math"
	"net"
	"os"
	"strconv"
	"syscall"
	"time"
)

const (
	body       = "Hello, world!\n"
	ok         = "HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: 14\r\n"
	refusal    = "HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
	bufferSize = 4096
)

type request struct {
	valid, headOnly, oldVersion, keepAlive bool
	bodySize                               int
}

// flushingReader holds replies until the input runs out, so that pipelined requests share one send.
type flushingReader struct {
	conn   net.Conn
	output *bufio.Writer
}

func (r flushingReader) Read(buffer []byte) (int, error) {
	if err := r.output.Flush(); err != nil {
		return 0, err
	}
	return r.conn.Read(buffer)
}

func readLine(input *bufio.Reader) ([]byte, error) {
	line, err := input.ReadSlice('\n')
	return bytes.TrimSuffix(line, []byte("\r\n")), err
}

// parseNumber returns -1 unless the text is a number from 0 to most.
func parseNumber(text string, most int) int {
	number, err := strconv.Atoi(text)
	if err != nil || number < 0 || number > most {
		return -1
	}
	return number
}

func (r *request) parseHeader(header []byte) {
	name, value, _ := bytes.Cut(header, []byte(":"))
	switch {
	case bytes.EqualFold(name, []byte("Connection")):
		value = bytes.ToLower(value)
		r.keepAlive = (r.keepAlive || bytes.Contains(value, []byte("keep-alive"))) &&
			!bytes.Contains(value, []byte("close"))
	case bytes.EqualFold(name, []byte("Content-Length")):
		r.bodySize = parseNumber(string(bytes.TrimSpace(value)), math.MaxInt32)
		r.valid = r.valid && r.bodySize >= 0
	case bytes.EqualFold(name, []byte("Transfer-Encoding")):
		r.valid = false
	}
}

func readRequest(input *bufio.Reader) (r request, err error) {
	line, err := readLine(input)
	r.keepAlive = bytes.HasSuffix(line, []byte(" HTTP/1.1"))
	r.oldVersion = bytes.HasSuffix(line, []byte(" HTTP/1.0"))
	r.valid = r.keepAlive || r.oldVersion
	r.headOnly = bytes.HasPrefix(line, []byte("HEAD "))
	for err == nil {
		if line, err = readLine(input); len(line) == 0 {
			break
		}
		r.parseHeader(line)
	}
	if err == nil && r.valid {
		_, err = input.Discard(r.bodySize)
	}
	return r, err
}

// reply returns whether to read another request.
func reply(output *bufio.Writer, r request) bool {
	switch {
	case !r.valid:
		output.WriteString(refusal)
		return false
	case !r.keepAlive:
		output.WriteString(ok + "Connection: close\r\n\r\n")
	case r.oldVersion:
		output.WriteString(ok + "Connection: keep-alive\r\n\r\n")
	default:
		output.WriteString(ok + "\r\n")
	}
	if !r.headOnly {
		output.WriteString(body)
	}
	return r.keepAlive
}

func serve(conn net.Conn) {
	defer conn.Close()
	output := bufio.NewWriterSize(conn, bufferSize)
	defer output.Flush()
	input := bufio.NewReaderSize(flushingReader{conn, output}, bufferSize)
	for {
		if r, err := readRequest(input); err != nil || !reply(output, r) {
			return
		}
	}
}

func raiseDescriptorLimit() {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) == nil {
		limit.Cur = limit.Max
		syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)
	}
}

func main() {
	args := []string{"8080", "0", "127.0.0.1"}
	copy(args, os.Args[1:])
	address := net.TCPAddr{IP: net.ParseIP(args[2]).To4(), Port: parseNumber(args[0], math.MaxUint16)}
	seconds := parseNumber(args[1], math.MaxInt32)
	if len(os.Args) > 4 || address.Port < 0 || seconds < 0 || address.IP == nil {
		fmt.Fprintf(os.Stderr, "usage: %s [PORT [SECONDS [ADDRESS]]]\n", os.Args[0])
		os.Exit(2)
	}

	raiseDescriptorLimit()
	listener, err := net.ListenTCP("tcp4", &address)
	if err != nil {
		fmt.Fprintln(os.Stderr, "cannot listen:", err)
		os.Exit(1)
	}
	fmt.Printf("listening on http://%s/\n", listener.Addr())
	if seconds != 0 {
		time.AfterFunc(time.Duration(seconds)*time.Second, func() { os.Exit(0) })
	}
	for {
		if conn, err := listener.Accept(); err == nil {
			go serve(conn)
		} else {
			time.Sleep(10 * time.Millisecond) // Most likely out of descriptors.
		}
	}
}
