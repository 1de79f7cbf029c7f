// What a `SqliteThread` runs. It answers its requests one at a time, in the order in which they came.

import { parentPort, workerData } from "node:worker_threads";
import { messageOf } from "../../../support/errors.js";
import { codeOf, type Job, SqliteConnection } from "./sqlite-connection.js";

/** `startByMs` is on the wall clock, which threads share. */
export type WorkerRequest = { readonly job: Job; readonly startByMs: number } | "close";

export type WorkerReply =
  { readonly rows: unknown[][] } | { readonly code: string; readonly message: string };

let connection: SqliteConnection | undefined;

function answer({ job, startByMs }: Exclude<WorkerRequest, "close">): WorkerReply {
  if (Date.now() > startByMs) return { code: "OVERLOADED", message: "too many long queries are waiting" };
  try {
    connection ??= new SqliteConnection(workerData);
    return { rows: connection.perform(job) };
  } catch (error) {
    return { code: codeOf(error), message: messageOf(error) };
  }
}

parentPort?.on("message", (request: WorkerRequest) => {
  if (request !== "close") return parentPort?.postMessage(answer(request));
  connection?.close();
  parentPort?.close();
});
