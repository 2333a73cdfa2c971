import { createSentinel } from "redis";
import { keepWriting, name, report, sentinels } from "./common.mjs";

const master = createSentinel({ name, sentinelRootNodes: sentinels });
master.on("error", report);
await master.connect();
await keepWriting((key, member) => master.sAdd(key, member));
