// Reads the gateway's file, and the secrets that it names.

import { dirname, resolve } from "node:path";
import { fileSchema, type Upstream } from "../../../gateway/upstreams.js";
import { readYaml } from "../../../settings/document.js";
import { invalid, withErrorPrefix } from "../../../support/errors.js";
import { readCertificates } from "../outbound.js";
import { readSecretFile } from "../settings/secret-files.js";
import { rereaderOf, runnerOf, senderTrusting } from "./secret-sources.js";

function readBytes(path: string): Uint8Array {
  return readSecretFile(path, "the file cannot be read");
}

/** The message leaves out `name`, which may be the secret itself in the wrong place. */
function readVariable(name: string): string {
  const value = process.env[name];
  if (typeof value !== "string") throw invalid("the variable is not set");
  return value;
}

/** A relative path in the file starts at the file's own folder. */
export function readUpstreams(file: string): readonly Upstream[] {
  const beside = (path: string): string => resolve(dirname(file), path);
  const schema = fileSchema({
    file: (path) => readBytes(beside(path)),
    rereader: (path) => rereaderOf(beside(path)),
    variable: readVariable,
    command: (words) => runnerOf(words, beside(".")),
    sender: senderTrusting,
    certificates: (path) => readCertificates(beside(path)),
    port: (port) => port,
  });
  return withErrorPrefix(file, () => readYaml(readBytes(file)).validate(schema));
}
