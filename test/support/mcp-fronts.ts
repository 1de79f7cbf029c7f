// The ways to put Taper in front of an MCP server, so that one test can try them all.

import express from "express";
import { gatewaysOn } from "./gateway.js";
import { MODES, ownGuard } from "./guards.js";
import { serving } from "./serving.js";

export const FRONTS = ["a guard", "the gateway on Node", "the gateway in workerd"];
/** Where rules see the endpoint, behind each of them. */
export const AT = "/upstreams/acme/up";

/** Call it in a `describe`. It gives `start(taper, listener, options)`, which gives the endpoint's URL. */
export function frontedBy(front) {
  if (front === "a guard")
    return async (taper, listener, options = {}) => {
      const guard = await ownGuard({ ...MODES.remote(taper), protocol: "mcp", endpoint: AT, ...options });
      return (await serving(express().use(guard.connect(), listener))) + AT;
    };
  const startGateway = gatewaysOn(front.endsWith("Node") ? "Node" : "workerd");
  return async (taper, listener, options = {}) => {
    const upstream = { name: "acme/up", url: `${await serving(listener)}/mcp`, protocol: "mcp", ...options };
    return (await startGateway(taper, [upstream])).urlOf("acme/up");
  };
}

export function postMessage(url, headers, message) {
  return fetch(url, {
    method: "POST",
    headers: {
      "content-type": "application/json",
      accept: "application/json, text/event-stream",
      ...headers,
    },
    body: typeof message === "string" ? message : JSON.stringify({ jsonrpc: "2.0", ...message }),
  });
}
