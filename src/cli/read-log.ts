// Reads the log that a command was given, and tells the user what was wrong with it.

import { createReadStream } from "node:fs";
import { notice } from "../runtime/node/observing/log.js";
import { invalid, withErrorPrefixAsync } from "../support/errors.js";
import { type AuditLine, readAuditLog } from "../tools/audit/lines.js";
import { nameOfFile } from "./input.js";

/** With no file, reads standard input. Gives the log's name, for messages. */
export async function readLog(file: string | undefined, onLine: (line: AuditLine) => void): Promise<string> {
  if (file === undefined && process.stdin.isTTY) throw invalid("name the audit log, or pipe it in");
  const path = file ?? "-";
  const name = nameOfFile(path);
  const { read, broken, firstBroken, firstGarbled } = await withErrorPrefixAsync(
    name,
    readAuditLog(path === "-" ? process.stdin : createReadStream(path), onLine),
  );
  if (read === 0)
    throw invalid(
      `${name} has no audit lines; each is a JSON object on a line of its own, with an event and an ISO 8601 time`,
    );
  if (broken > 0)
    notice(
      `${name}: skipped ${broken} broken ${broken === 1 ? "line" : "lines"}, starting with line ${firstBroken}`,
    );
  if (firstGarbled)
    notice(`${name}: line ${firstGarbled} has garbled characters; was the log saved as UTF-8?`);
  return name;
}
