/* Unix stream sockets at paths of any length. Each call gives a descriptor, or -1 and errno. */
#pragma once

int unix_connect(const char *path);
/*
 * The socket is non-blocking, and open only to this user and its group. It replaces a socket that
 * nobody listens on; a live one gives EADDRINUSE.
 */
int unix_listen(const char *path);
/* The same with another mode. */
int unix_listen_as(const char *path, unsigned mode);
