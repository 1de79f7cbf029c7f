// Reads an audit log of any size, a line at a time.

import * as z from "zod";
import { NEVER } from "../../access/time.js";
import type { AuditEvent, Ending } from "../../contract/audit.js";
import { utf16Encoding } from "../../support/text.js";

/** No line of Taper's comes near this. */
const LONGEST_LINE = 1024 * 1024;
const LINE_BREAK = /\r\n?|\n/;

const text = z
  .string()
  .max(1000)
  .nullish()
  .transform((value) => value ?? undefined);

/** The fields without which a line of each event is broken. */
const NEEDED = {
  issued: ["tokenId", "subject", "expiresAt"],
  allowed: ["subject", "method", "path"],
  refused: [],
  revoked: [],
  changed: [],
} as const satisfies Record<AuditEvent["event"], readonly string[]>;

const SCOPES_WITH_ID = ["token", "pair", "key", "subject", "organization"] as const;
const generation = z.number().optional();

const endingSchema = z.union([
  z.object({ scope: z.enum(SCOPES_WITH_ID), id: z.string(), subject: z.string().optional(), generation }),
  z.object({ scope: z.enum(["everything", "listed"]), generation }),
]) satisfies z.ZodType<Ending>;

const lineSchema = z.object({
  time: z.iso.datetime({ offset: true }),
  event: z.enum(Object.keys(NEEDED) as AuditEvent["event"][]),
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
  batch: z.literal(true).optional(),
  sla: z.string().nullish(),
  status: z.int().nullish(),
  expiresAt: z.number().min(0).max(NEVER).nullish(),
  generation,
  ended: endingSchema.or(z.literal(false)).optional(),
});

export type AuditLine = z.output<typeof lineSchema>;

/** Whether it tells of a request to a service. A refusal by the issuer names only one of its own routes. */
export function isCall({ event, method, path }: AuditLine): boolean {
  return (event === "allowed" || event === "refused") && Boolean(method && path);
}

/** A token, as the log tells of it. */
export interface Issue
  extends Partial<Pick<AuditLine, "parentId" | "label" | "keyId" | "pairId" | "generation">> {
  readonly id: string;
  readonly kind: string;
  readonly subject: string;
  /** Whom a service token is for. */
  readonly consumer?: string | undefined;
  /** With a fraction that keeps the lines of one millisecond in the order of the log. */
  readonly atMs: number;
  /** Undefined for a token that the log shows only making calls. `atMs` is then the time of its first call. */
  readonly expiresAt?: number | undefined;
}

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
    return success && NEEDED[data.event].every((field) => data[field]) ? data : undefined;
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
