import { serve } from "@hono/node-server";
import { Hono } from "hono";

const app = new Hono()
  .get("/bare", (c) => c.text("ok"))
  .post("/echo", async (c) => c.json(await c.req.json()));

serve({ fetch: app.fetch, hostname: "127.0.0.1", port: 0 }, ({ port }) =>
  console.log(`listening on http://127.0.0.1:${port}`),
);
