from .module import NetworkModule as NetworkModule
