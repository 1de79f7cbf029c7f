// Reads an audit log of any size, a line at a time.

import * as z from "zod";
import { NEVER } from "../../access/time.js";
import { utf16Encoding } from "../../support/text.js";

/** No line of Taper's comes near this. */
const LONGEST_LINE = 1024 * 1024;
const LINE_BREAK = /\r\n?|\n/;

const text = z
  .string()
  .max(1000)
  .nullish()
  .transform((value) => value ?? undefined);

const lineSchema = z.object({
  time: z.iso.datetime({ offset: true }),
  event: z.enum(["issued", "refused", "revoked", "changed", "allowed"]),
  what: z.string(),
  subject: text,
  tokenId: text,
  parentId: text,
  target: text,
  keyId: text,
  pairId: text,
  label: text,
  detail: z.string().nullish(),
  method: text,
  path: z.string().startsWith("/").nullish(),
  sla: z.string().nullish(),
  status: z.int().nullish(),
  expiresAt: z.number().min(0).max(NEVER).nullish(),
});

export type AuditLine = z.output<typeof lineSchema>;

/** Gives the lines in batches. One that is too long is cut short. */
async function* linesOf(input: AsyncIterable<Uint8Array>): AsyncGenerator<string[]> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let rest = "";
  for await (const bytes of input) {
    decoder ??= new TextDecoder(utf16Encoding(bytes));
    const [end = "", ...others] = decoder.decode(bytes, { stream: true }).split(LINE_BREAK);
    const lines = [rest.length < LONGEST_LINE ? rest + end : rest, ...others];
    rest = lines.pop() ?? "";
    yield lines;
  }
  yield [rest];
}

function parseLine(json: string): AuditLine | undefined {
  try {
    const { success, data } = lineSchema.safeParse(JSON.parse(json));
    if (!success) return undefined;
    if (data.event === "issued" && !(data.tokenId && data.subject && data.expiresAt)) return undefined;
    if (data.event === "allowed" && !(data.subject && data.method && data.path)) return undefined;
    return data;
  } catch {
    return undefined;
  }
}

export interface LineCounts {
  read: number;
  broken: number;
  firstBroken?: number;
  /** The first line with bytes that are not text. */
  firstGarbled?: number;
}

/** Passes over plain text, such as the greeting, and what a collector puts in front of a line. */
export async function readAuditLog(
  input: AsyncIterable<Uint8Array>,
  onLine: (line: AuditLine) => void,
): Promise<LineCounts> {
  const counts: LineCounts = { read: 0, broken: 0 };
  let number = 0;
  for await (const lines of linesOf(input)) {
    for (const written of lines) {
      number++;
      if (!written.includes("{") && !written.includes("}")) continue;
      // After a crash, the next line follows a torn one with no break.
      const start = Math.max(written.lastIndexOf('{"time"'), written.indexOf("{"), 0);
      const line = parseLine(written.slice(start));
      if (line) {
        onLine(line);
        counts.read++;
        if (written.includes("\ufffd")) counts.firstGarbled ??= number;
      }
      if (!line || written.slice(0, start).includes('{"')) {
        counts.broken++;
        counts.firstBroken ??= number;
      }
    }
  }
  return counts;
}
