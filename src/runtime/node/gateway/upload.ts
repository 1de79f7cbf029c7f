// The streams that take a caller's body. Node parses up to 2 MB of a connection in one turn of the event loop, and a
// caller can make each byte a chunk. So these streams push back when they have had their share of a turn.

import type { IncomingMessage } from "node:http";
import { Transform, Writable } from "node:stream";
import type { BodyFilter } from "../../../guard/protocols/protocol.js";
import { sharingTurns } from "../../../support/scheduler.js";

export const STEPS_PER_CHUNK = 40;
const READ_BYTES_PER_STEP = 64;
/** A chunk may hold thousands of parts. */
const SCREENED_SLICE = 16_384;
const SCREENED_BYTES_PER_STEP = 4;

/** `sharingTurns` for callbacks: the function that it gives calls `next` at once, or in the next turn. */
function pacer(): (steps: number, next: () => void) => void {
  const spend = sharingTurns();
  return (steps, next) => {
    const turn = spend(steps);
    if (turn) turn.then(next);
    else next();
  };
}

/** For a body that is read or dropped here. It fails with whatever `onChunk` throws. */
export function bodySink(onChunk?: (chunk: Buffer) => void): Writable {
  const spend = pacer();
  return new Writable({
    write(chunk: Buffer, _, done) {
      try {
        onChunk?.(chunk);
      } catch (error) {
        return done(error as Error);
      }
      spend(STEPS_PER_CHUNK + chunk.length / READ_BYTES_PER_STEP, done);
    },
  });
}

/** For a body on its way to the upstream. If `screen` throws, nothing more comes out of it. */
export function uploadThrough(
  screen: BodyFilter | undefined,
  onRefusal: (error: unknown) => void,
): Transform {
  const spend = pacer();
  if (!screen)
    return new Transform({ transform: (chunk, _, done) => spend(STEPS_PER_CHUNK, () => done(null, chunk)) });
  function pass(next: () => Uint8Array, steps: number, goOn: () => void): void {
    let bytes: Uint8Array;
    try {
      bytes = next();
    } catch (error) {
      onRefusal(error);
      return;
    }
    if (bytes.length > 0) screened.push(bytes);
    spend(steps, goOn);
  }
  const passInSlices = (chunk: Buffer, done: () => void): void => {
    const [slice, rest] = [chunk.subarray(0, SCREENED_SLICE), chunk.subarray(SCREENED_SLICE)];
    const steps = STEPS_PER_CHUNK + slice.length / SCREENED_BYTES_PER_STEP;
    pass(() => screen.push(slice), steps, rest.length > 0 ? () => passInSlices(rest, done) : done);
  };
  const screened = new Transform({
    transform: (chunk: Buffer, _, done) => passInSlices(chunk, done),
    flush: (done) => pass(() => screen.end(), 0, done),
  });
  return screened;
}

/** Calls `onIdle` if the upstream could take more of the body, and none comes for `timeoutMs`. Clear the timer to stop. */
export function watchUpload(request: IncomingMessage, timeoutMs: number, onIdle: () => void): NodeJS.Timeout {
  const timer = setTimeout(() => request.complete || request.isPaused() || onIdle(), timeoutMs);
  const restart = (): unknown => timer.refresh();
  request.on("data", restart).on("resume", restart);
  return timer;
}
