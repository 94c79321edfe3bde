//! The server of examples/http_hello.c on Tokio, with a task for each connection and the same
//! replies. It does without an HTTP library, so that the two differ in their runtimes and not in
//! how much of HTTP they implement. It listens on the loopback address only.
//!
//! Usage: http_hello PORT SECONDS

use std::io;
use std::net::Ipv4Addr;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::sleep;

const BODY: &[u8] = b"Hello, world!\n";
const OK: &[u8] = b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: 14\r\n";
const REFUSAL: &[u8] =
    b"HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\nConnection: close\r\n\r\n";
const BUFFER_SIZE: usize = 4096;

struct Request {
    head_only: bool,
    old_version: bool,
    keep_alive: bool,
    body_size: usize,
}

fn mentions(value: &str, word: &str) -> bool {
    value.split(',').any(|item| item.trim().eq_ignore_ascii_case(word))
}

fn parse(head: &[u8]) -> Option<Request> {
    let mut lines = std::str::from_utf8(head).ok()?.lines();
    let first = lines.next()?;
    let old_version = first.ends_with(" HTTP/1.0");
    if !old_version && !first.ends_with(" HTTP/1.1") {
        return None;
    }
    let (mut keep_alive, mut body_size) = (!old_version, 0);
    for (name, value) in lines.filter_map(|line| line.split_once(':')) {
        if name.eq_ignore_ascii_case("Connection") {
            keep_alive = (keep_alive || mentions(value, "keep-alive")) && !mentions(value, "close");
        } else if name.eq_ignore_ascii_case("Content-Length") {
            body_size = value.trim().parse().ok()?;
        } else if name.eq_ignore_ascii_case("Transfer-Encoding") {
            return None;
        }
    }
    Some(Request { head_only: first.starts_with("HEAD "), old_version, keep_alive, body_size })
}

fn reply(request: &Request, output: &mut Vec<u8>) {
    output.extend_from_slice(OK);
    output.extend_from_slice(match (request.keep_alive, request.old_version) {
        (false, _) => b"Connection: close\r\n\r\n",
        (true, true) => b"Connection: keep-alive\r\n\r\n",
        (true, false) => b"\r\n",
    });
    if !request.head_only {
        output.extend_from_slice(BODY);
    }
}

/// Replies are held until the input runs out, so that pipelined requests share one send.
async fn serve(mut stream: TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut input = Vec::with_capacity(BUFFER_SIZE);
    let mut output = Vec::with_capacity(BUFFER_SIZE);
    let mut unread_body = 0;
    loop {
        let skipped = input.len().min(unread_body);
        input.drain(..skipped);
        unread_body -= skipped;
        if let Some(end) = input.windows(4).position(|bytes| bytes == b"\r\n\r\n") {
            let Some(request) = parse(&input[..end]) else {
                output.extend_from_slice(REFUSAL);
                return stream.write_all(&output).await;
            };
            reply(&request, &mut output);
            if !request.keep_alive {
                return stream.write_all(&output).await;
            }
            input.drain(..end + 4);
            unread_body = request.body_size;
        } else {
            stream.write_all(&output).await?;
            output.clear();
            if input.len() >= BUFFER_SIZE || stream.read_buf(&mut input).await? == 0 {
                return Ok(());
            }
        }
    }
}

async fn accept(listener: TcpListener) {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => drop(tokio::spawn(serve(stream))),
            Err(_) => sleep(Duration::from_millis(10)).await, // Most likely out of descriptors.
        }
    }
}

#[tokio::main]
async fn main() -> io::Result<()> {
    let numbers: Result<Vec<u16>, _> = std::env::args().skip(1).map(|word| word.parse()).collect();
    let Ok(&[port, seconds]) = numbers.as_deref() else {
        eprintln!("usage: http_hello PORT SECONDS");
        std::process::exit(2);
    };
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?;
    println!("listening on http://{}/", listener.local_addr()?);
    tokio::spawn(accept(listener));
    sleep(Duration::from_secs(seconds.into())).await;
    Ok(())
}
