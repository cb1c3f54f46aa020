// What the page uses of lunboxctl's JSON and of Cockpit. lunboxctl(8) describes the members.

interface Counters {
  commands: number;
  bytes: number;
  errors: number;
  latency_ns: number;
}
interface Counted {
  read: Counters;
  write: Counters;
  tasks: number;
}
interface FileSystemSpace {
  id: number;
  size_bytes: number;
  free_bytes: number;
}

interface Abort {
  cause: string;
  tasks: number;
  age_ms: number;
  initiator: string | null;
  host: string | null;
  victim: string | null;
  victim_host: string | null;
  victims: number;
}

interface Lun extends Counted {
  name: string;
  target: string;
  lun: number;
  path: string;
  type: string;
  naa: string;
  state: string;
  problem: string | null;
  warnings: string[];
  under_way: string[];
  size_bytes: number;
  used_bytes: number | null;
  file_system: FileSystemSpace | null;
  read_only: boolean;
  oldest_io_ms: number;
  faults: number;
  max_iops: number | null;
  max_bandwidth: number | null;
  throttled_tasks: number;
  holder: string | null;
  standby_ready: boolean | null;
  peers: { name: string; state: string; problem: string | null }[];
  imposed: { text: string; harmful: boolean; host: string | null; initiator: string | null }[];
  recent_aborts: Abort[];
}

interface Refusal {
  initiator: string | null;
  host: string | null;
  address: string;
  target: string | null;
  target_iqn: string | null;
  kind: string;
  reason: string;
  count: number;
  age_ms: number;
}

interface Portal {
  name: string;
  listen: string;
  tag: number;
  problem: string | null;
}

interface Status {
  version: string;
  pid: number;
  uptime_ms: number;
  config: string;
  portals: Portal[];
  sas_ports: { name: string; target: string }[];
  targets: { name: string; iqn: string; sessions: number }[];
  luns: Lun[];
  closing_luns: { name: string; path: string; closing_ms: number }[];
  silent_loops: { silent_ms: number; targets: string[] }[];
  /** It is missing while a daemon of release 0.1.0 still runs. */
  recent_refusals?: Refusal[];
}

interface Session extends Counted {
  id: number;
  target: string;
  portal: string;
  host: string | null;
  initiator: string;
  address: string;
  state: string;
  age_ms: number;
  chap_user: string | null;
}
interface SessionAtLun extends Session {
  lun: number;
  read_only: boolean;
}

interface Task {
  host: string | null;
  initiator: string;
  command: string;
  state: string;
  aborted: boolean;
  age_ms: number;
}

interface Reservation {
  lu: string;
  type: string | null;
  reserved_by: string | null;
  reserved_by_host: string | null;
  registrations: {
    key: string;
    host: string | null;
    initiator: string;
    port: string;
    holder: boolean;
  }[];
}

interface Section {
  kind: string;
  name: string;
  keys: Record<string, string | null | undefined>;
  origin: string;
  until_reboot: boolean;
  file: string | null;
  line: number | null;
}

interface PutResult {
  name: string;
  warnings: string[];
  lun: number;
  naa: string;
  size_bytes: number;
}

/** The result of each command. */
type Listing = Pick<Status, "silent_loops">;

interface Results {
  status: Status;
  sessions: Listing & { sessions: SessionAtLun[] };
  tasks: Listing & { tasks: Task[] };
  reservations: Listing & { reservations: Reservation[] };
  records: { records: { path?: string | null }[] };
  get: { sections: Section[] };
  put: PutResult;
  delete: object;
  forget: object;
  snapshot: { images: { path: string; pause_ms: number }[] };
}

interface CockpitProcess extends PromiseLike<string> {
  input(data: string): void;
  stream(take: (data: string) => void): void;
  close(problem: string): void;
}

declare const cockpit: {
  hidden: boolean;
  manifests: { lunbox?: { socket?: string } };
  transport: { host: string };
  spawn(words: string[], options: { superuser: string; err: string }): CockpitProcess;
  jump(path: string): void;
  addEventListener(type: string, listener: () => void): void;
};

declare const Chart: typeof import("chart.js").Chart;
