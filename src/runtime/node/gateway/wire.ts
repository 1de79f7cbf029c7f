// Three things that an upstream may do, which undici gets wrong and has no option for. They are put right on its socket.
//
// - It sends 100 Continue unasked. A client must accept that (RFC 9110, section 15.2), but undici hangs up.
// - It answers during an upload, and closes. Node destroys a socket when a write fails, with the answer still unread.
// - It resets a reply that has no length. undici takes that for the reply's end, and libuv may not even report it.

import { subscribe } from "node:diagnostics_channel";
import type { Socket } from "node:net";

const [LINE_FEED, RETURN, ZERO, ONE, TWO] = [0x0a, 0x0d, 0x30, 0x31, 0x32];
const STATUS_COLUMN = "HTTP/1.1 ".length;

type WriteCallback = (error?: NodeJS.ErrnoException | null) => void;

export class Wire {
  readonly #socket: Socket;
  /** How many bytes of a head have come. Undefined once that is known to be the final one. */
  #column: number | undefined;
  #isLineEmpty = true;
  #previous = 0;
  #wasReset = false;

  constructor(socket: Socket) {
    this.#socket = socket;
    const { push, _write, _writev } = socket;
    socket.push = (chunk: Buffer | null) => {
      // A socket that was closed in order still has its peer, and one that was reset has none.
      if (chunk === null) this.#wasReset ||= socket.remoteAddress === undefined;
      else this.#renumberContinue(chunk);
      return push.call(socket, chunk);
    };
    socket._write = (chunk, encoding, done) => _write.call(socket, chunk, encoding, this.#unlessClosed(done));
    socket._writev = (chunks, done) => _writev?.call(socket, chunks, this.#unlessClosed(done));
  }

  get wasReset(): boolean {
    return this.#wasReset || (this.#socket.errored as NodeJS.ErrnoException | null)?.code === "ECONNRESET";
  }

  expectReply(): void {
    this.#column = 0;
    this.#isLineEmpty = true;
  }

  /** A write to a peer that has closed is left unfinished. Reading goes on, and ends the socket after the last byte. */
  #unlessClosed(done: WriteCallback): WriteCallback {
    return (error) => {
      if (error?.code !== "EPIPE" && error?.code !== "ECONNRESET") done(error);
    };
  }

  /** Turns 100 into 102, which undici passes over. */
  #renumberContinue(chunk: Buffer): void {
    for (let at = 0; this.#column !== undefined && at < chunk.length; at++) {
      const byte = chunk[at] as number;
      const column: number = this.#column++;
      if (column === STATUS_COLUMN && byte !== ONE) this.#column = undefined;
      else if (column === STATUS_COLUMN + 2 && this.#previous === ZERO && byte === ZERO) chunk[at] = TWO;
      else if (byte === LINE_FEED && this.#isLineEmpty) this.#column = 0;
      if (byte !== RETURN) this.#isLineEmpty = byte === LINE_FEED;
      this.#previous = byte;
    }
  }
}

const wires = new WeakMap<Socket, Wire>();
let waiting: ((wire: Wire) => void) | undefined;

// Unlike a pool's `connect` option, this also gives the sockets that go through a proxy.
subscribe("undici:client:sendHeaders", (message) => {
  if (!waiting) return;
  const { socket } = message as { socket: Socket };
  const wire = wires.get(socket) ?? new Wire(socket);
  wires.set(socket, wire);
  wire.expectReply();
  waiting(wire);
  waiting = undefined;
});

/** Call it in `onRequestStart`. undici sends that request's head in the same tick, unless the request was aborted. */
export function onWire(take: (wire: Wire) => void): void {
  waiting = take;
}
