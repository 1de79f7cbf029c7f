// Changes a Fetch API response.

import type { BodyFilter, ReplyChange } from "../protocols/protocol.js";

function asStream(filter: BodyFilter): TransformStream<Uint8Array, Uint8Array> {
  const enqueue = (bytes: Uint8Array, to: TransformStreamDefaultController<Uint8Array>): void => {
    if (bytes.length > 0) to.enqueue(bytes);
  };
  return new TransformStream({
    transform: (chunk, controller) => enqueue(filter.push(chunk), controller),
    flush: (controller) => enqueue(filter.end(), controller),
  });
}

/** Gives a copy, since the headers of a fetched response cannot be changed. */
export function changedResponse(response: Response, { headers, filter }: ReplyChange): Response {
  const copy = new Response(filter ? response.body?.pipeThrough(asStream(filter)) : response.body, response);
  for (const [name, value] of Object.entries(headers)) {
    if (value === undefined) copy.headers.delete(name);
    else copy.headers.set(name, value);
  }
  return copy;
}
