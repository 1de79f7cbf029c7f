import { PassThrough, Transform, type TransformCallback } from "node:stream";
import type { BodyFilter } from "../../../guard/protocols/protocol.js";

/** A stream for a caller's body on its way to the upstream. If `screen` throws, nothing more comes out of it. */
export function uploadThrough(
  screen: BodyFilter | undefined,
  onRefusal: (error: unknown) => void,
): Transform {
  if (!screen) return new PassThrough();
  function pass(next: () => Uint8Array, done: TransformCallback): void {
    let bytes: Uint8Array;
    try {
      bytes = next();
    } catch (error) {
      onRefusal(error);
      return;
    }
    done(null, bytes.length > 0 ? bytes : undefined);
  }
  return new Transform({
    transform: (chunk: Buffer, _, done) => pass(() => screen.push(chunk), done),
    flush: (done) => pass(() => screen.end(), done),
  });
}
