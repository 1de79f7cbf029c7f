// Filters a reply's large chunks in slices. Many replies may each bring one in the same turn of the event loop.

import type { BodyFilter } from "../../../guard/protocols/protocol.js";
import { ByteCollector } from "../../../support/byte-collector.js";
import type { Spend } from "../../../support/scheduler.js";

export const SLICE_BYTES = 8192;
/** For the costliest replies, which are all escapes or all tiny MCP messages. */
export const FILTERED_BYTES_PER_STEP = 4;

export async function filterInSlices(
  filter: BodyFilter,
  chunk: Uint8Array,
  spend: Spend,
): Promise<Uint8Array> {
  const filtered = new ByteCollector();
  for (let at = 0; at < chunk.length; at += SLICE_BYTES) {
    const slice = chunk.subarray(at, at + SLICE_BYTES);
    await spend(slice.length / FILTERED_BYTES_PER_STEP);
    filtered.push(filter.push(slice));
  }
  return filtered.take();
}
