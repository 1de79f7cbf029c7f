// The gateway that `taper auth login --gateway` saved for each server. It is not in the file of logins, since an older
// command refuses that whole file if it has an unknown field.

import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import * as z from "zod";
import { replaceSecretFile } from "../../runtime/node/settings/secret-files.js";
import { withErrorPrefix } from "../../support/errors.js";
import { parseJson } from "../../support/json.js";
import { validate } from "../../support/schema.js";
import { decodeText } from "../../support/text.js";
import { whileLocked } from "./lock.js";
import { loginsFile } from "./logins.js";

/** By the server's URL. */
const fileSchema = z.record(z.string(), z.string());

function gatewaysFile(): string {
  return join(dirname(loginsFile()), "gateways.json");
}

function read(file: string): Record<string, string> {
  if (!existsSync(file)) return {};
  return withErrorPrefix(file, () => validate(fileSchema, parseJson(decodeText(readFileSync(file)))));
}

export function savedGatewayFor(server: string): string | undefined {
  return read(gatewaysFile())[server];
}

export function saveGateway(server: string, gateway: string): Promise<void> {
  const file = gatewaysFile();
  return whileLocked(file, () => {
    const text = JSON.stringify({ ...read(file), [server]: gateway }, null, 2);
    withErrorPrefix(file, () => replaceSecretFile(file, `${text}\n`));
  });
}
