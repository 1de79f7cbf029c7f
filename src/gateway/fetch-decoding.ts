// Undoes the compression that `fetch` has left in a reply. workerd's undoes only `gzip` and `br`, spelt exactly so.

import { type Encoding, encodingOf, formatOf, unreadableEncoding } from "./compression.js";
import type { HeaderMap } from "./request.js";

export type BodyReader = Pick<ReadableStreamDefaultReader<Uint8Array>, "read">;

/** Undefined if `work` is still waiting when the tasks that are ready have run. */
async function ifReady<T>(work: Promise<T>): Promise<T | undefined> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const pause = new Promise<undefined>((resolve) => {
    timer = setTimeout(resolve, 0, undefined);
  });
  return Promise.race([work, pause]).finally(() => clearTimeout(timer));
}

/** workerd's DecompressionStream takes all that it is given, and keeps the output. So it is fed only when it runs dry. */
function decompressing(input: BodyReader, encoding: Encoding): BodyReader {
  let output: BodyReader | undefined;
  let writer: WritableStreamDefaultWriter | undefined;
  return {
    async read() {
      if (!output || !writer) {
        const first = await input.read();
        if (first.done) return first;
        const { readable, writable } = new DecompressionStream(formatOf(encoding, first.value) as "gzip");
        [output, writer] = [readable.getReader(), writable.getWriter()];
        await writer.write(first.value);
      }
      const reading = output.read();
      for (;;) {
        const ready = await ifReady(reading);
        if (ready) return ready;
        const { done, value } = await input.read();
        if (done) return writer.close().then(() => reading);
        await writer.write(value);
      }
    },
  };
}

/** During an upload, workerd reports a reply's end only when the upload ends, and a refused one never does. */
function endingAt(length: number, input: BodyReader): BodyReader {
  let bytesToCome = length;
  return {
    async read() {
      if (bytesToCome === 0) return { done: true, value: undefined };
      const result = await input.read();
      bytesToCome -= result.value?.length ?? 0;
      return result;
    },
  };
}

/** Throws for a body that it cannot decode, or that another runtime's `fetch` may or may not have decoded. */
export function decodedReader(body: ReadableStream<Uint8Array>, headers: HeaderMap): BodyReader {
  const encoding = encodingOf(headers);
  const reader = body.getReader();
  if (encoding && encoding !== "deflate" && headers["content-encoding"] === encoding) return reader;
  const sent = endingAt(Number(headers["content-length"]), reader);
  if (!encoding) return sent;
  if (encoding === "br" || globalThis.navigator?.userAgent !== "Cloudflare-Workers")
    throw unreadableEncoding();
  return decompressing(sent, encoding);
}
